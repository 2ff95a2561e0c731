"""The adaptive local binary fitting (aLBF) level set of Fan et al. 2009."""

import numpy as np

from algorithms.detection.curvilinear import centre_lines, ridges
from algorithms.outlines.contours import (
    curvature,
    dirac,
    distance_um,
    heaviside,
    own_ground,
    steepness,
)
from algorithms.outlines.outliner import HEAD_CORE, joined_to_head
from algorithms.outlines.patches import HEAD_COLUMN, HEAD_ROW, PIXEL_UM, Patches, smoothed_patches
from algorithms.volume import Floats, Mask

AXIS_SIGMA_UM, START_SIGMA_UM, WIDEST_SIGMA_UM = 0.3, 0.6, 1.2
KERNELS_UM = np.array([AXIS_SIGMA_UM, START_SIGMA_UM, WIDEST_SIGMA_UM])  # others are mixed of these
REACH_UM = 0.3  # from the medial axis, over which sigma grows by its starting value
LINE_SIGMA_UM, LINE_STRENGTH = 0.25, 0.12
FIT_WEIGHT, LENGTH_WEIGHT = 3.0, 0.05  # where the head's brightness is 1
STEPS, TIME_STEP, START = 12, 8.0, 2.0
SHARPNESS = 4  # of the Heaviside step; a soft one would mix the wide outside into the thin inside


def outline_by_albf(patches: Patches) -> Mask:
    image = smoothed_patches(patches.image, 0.8)
    image /= np.maximum(image[:, HEAD_CORE].max(axis=1), 1e-3)[:, None, None]
    ground = own_ground(patches)
    image = np.clip(image, 0, 1)
    from_axis_um = distance_um(medial_axis(image, ground))
    sigma_um = kernel_widths(from_axis_um, steepness(image) / PIXEL_UM)
    phi = np.where(from_axis_um == 0, START, -START).astype(np.float32)
    shares = [np.interp(sigma_um, KERNELS_UM, row).astype(np.float32) for row in np.eye(3)]
    for _ in range(STEPS):
        inside = heaviside(SHARPNESS * phi)
        fit = sum(
            fitting_force(image, inside, ground, sigma / PIXEL_UM, share)
            for sigma, share in zip(KERNELS_UM, shares, strict=True)
        )
        force = FIT_WEIGHT * fit + LENGTH_WEIGHT * curvature(phi, 1.0)
        phi = np.clip(phi + TIME_STEP * dirac(phi) * force, -START, START)
    return np.asarray(ground & (phi > 0))


def medial_axis(image: Floats, ground: Mask) -> Mask:
    """The centre line through the head, and the straight link from there to the shaft."""
    found = ridges(image.reshape(-1, image.shape[-1]), np.array([LINE_SIGMA_UM / PIXEL_UM]))
    lines = centre_lines(found, LINE_STRENGTH, LINE_STRENGTH).reshape(image.shape)
    lines[:, :HEAD_ROW, HEAD_COLUMN] = True
    return joined_to_head(lines & ground)


def kernel_widths(from_axis_um: Floats, gradient_per_um: Floats) -> Floats:
    """Equation 7: sigma_c on the axis; else sigma_s (d / d0) / (1 + g d0), up to sigma_max."""
    wanted = START_SIGMA_UM * (from_axis_um / REACH_UM) / (1 + gradient_per_um * REACH_UM)
    return np.asarray(np.clip(wanted, AXIS_SIGMA_UM, WIDEST_SIGMA_UM))


def fitting_force(
    image: Floats, inside: Floats, ground: Mask, sigma_px: float, share: Floats
) -> Floats:
    """Equations 5 and 8: e2 - e1, with e_i(y) the sum of K(x - y) (I(y) - f_i(x))^2.

    The sum runs over the pixels x, each by the `share` that this kernel has there.
    """
    down, right = (gaussian_kernel(length, sigma_px) for length in image.shape[1:])

    def near(values: Floats) -> Floats:
        return np.asarray(down @ values @ right)

    inner, outer = (
        near(side * image) / (near(side) + 1e-6)
        for side in (inside * ground, (1 - inside) * ground)
    )
    contrast = share * (inner - outer)
    return 2 * image * near(contrast) - near(contrast * (inner + outer))


def gaussian_kernel(length: int, sigma_px: float) -> Floats:
    """Equation 6 along one axis, as a matrix."""
    apart = np.arange(length) - np.arange(length)[:, None]
    kernel = np.exp(-(apart**2) / (2 * sigma_px**2)) / (np.sqrt(2 * np.pi) * sigma_px)
    return np.asarray(kernel, np.float32)
