"""What a user may set about linking."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class LinkingSettings:
    max_distance_um: float = 1.5  # the farthest a head moves between visits, once registered
    max_gap: int = 10  # time points for which a lost spine may come back under its old id
    change_probability: float = 0.1  # that a spine comes or goes in one interval, before looking
    max_rotation_deg: float = 20.0  # searched between one stack and the next
    warp_spacing_um: float = 8.0  # of the lattice that follows the tissue's deformation
    edge_margin_um: float = 1.0  # a spine missing this near a face of the stack is out of view
    compare: bool = True  # judge each place by comparing the pictures, where there are pixels

    def __post_init__(self) -> None:
        if isinstance(self.max_gap, bool) or not isinstance(self.max_gap, int):
            raise ValueError(f"max_gap must be a whole number, not {self.max_gap!r}")
        if not isinstance(self.compare, bool):
            raise ValueError(f"compare must be true or false, not {self.compare!r}")
        for name, low, high in (
            ("max_distance_um", 0.1, 10),
            ("max_gap", 0, math.inf),
            ("change_probability", 0.001, 0.5),
            ("max_rotation_deg", 0, 180),
            ("warp_spacing_um", 2, 1000),
            ("edge_margin_um", 0, 100),
        ):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise ValueError(f"{name} must be a number, not {value!r}")
            if not low <= value <= high:
                raise ValueError(f"{name} must be from {low} to {high}, not {value!r}")
