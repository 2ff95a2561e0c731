"""How the stage's axes lie in the image, and working that out from known moves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from algorithms.volume import Point


@dataclass(frozen=True)
class StageSettings:
    """The defaults give moves of the field of view along the image's own axes."""

    rotation_deg: float = 0.0  # of the stage's x axis in the image, from its x toward its y
    # -1 if a higher coordinate moves the field of view against that axis; in z, to earlier planes.
    x_sign: int = 1
    y_sign: int = 1
    z_sign: int = 1

    def __post_init__(self) -> None:
        if not math.isfinite(self.rotation_deg):
            raise ValueError(f"rotation_deg must be a number of degrees, not {self.rotation_deg}")
        for name in ("x_sign", "y_sign", "z_sign"):
            if (value := getattr(self, name)) not in (1, -1):
                raise ValueError(f"{name} must be 1 or -1, not {value}")

    def move_um(self, view_um: Iterable[float]) -> Point:
        """What to add to the stage's coordinates to move the field of view so far in the image."""
        z, y, x = view_um
        turned = complex(x, y) * _unit(-self.rotation_deg)
        return self.z_sign * z, self.y_sign * turned.imag, self.x_sign * turned.real


def fit_axes(
    stage_um: list[Point], view_um: list[Point], mirrored: bool
) -> tuple[StageSettings, float]:
    """The axes that best explain how the view followed the stage, and the worst miss in um.

    `mirrored` is whether x and y have opposite signs, which one move cannot tell.
    """
    flip = -1 if mirrored else 1
    moves = list(zip(stage_um, view_um, strict=True))
    total = sum(complex(x, y) * complex(s_x, -flip * s_y) for (_, s_y, s_x), (_, y, x) in moves)
    sign = 1 if total.real >= 0 else -1
    axes = StageSettings(
        round(math.degrees(math.atan2(sign * total.imag, sign * total.real)), 1) + 0.0,
        sign,
        sign * flip,
        1 if sum(stage[0] * view[0] for stage, view in moves) >= 0 else -1,
    )
    return axes, max(math.dist(axes.move_um(view)[1:], stage[1:]) for stage, view in moves)


def _unit(angle_deg: float) -> complex:
    return complex(math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg)))
