"""The simulated microscope: where the tissue lies in its view, the blur, and the noise."""

from dataclasses import dataclass

import cv2
import numpy as np

from algorithms.simulation.settings import SimulationSettings
from algorithms.volume import Floats, Mask, Pixels, Point, VoxelSize

WARP_WAVES = 4
WARP_WAVELENGTHS_UM = (35.0, 90.0)

# Scattering tissue throws part of the light into a halo around the focus.
HALO_SHARE = 0.12
HALO_WIDTH = 3.0
HALO_DEPTH = 2.0
READ_NOISE_PHOTONS = 0.3


@dataclass(frozen=True)
class View:
    """Replace fields of `Simulation.view(t)` to stage a jump, a new zoom or a bad stack."""

    shape: tuple[int, int, int]
    voxel: VoxelSize
    drift_um: Point
    rotation_deg: float
    warp_um: float
    brightness: float  # 1 before any bleaching
    blur: float = 1.0  # widens the point-spread function, as defocus does

    @property
    def extent_um(self) -> Floats:
        return np.asarray((np.array(self.shape) - 1) * self.voxel.zyx_um)

    def contains(self, points_um: Floats) -> Mask:
        margin = np.array([max(self.voxel.z_um / 2, 1.0), 0, 0])
        inside = (points_um >= -margin) & (points_um <= self.extent_um + margin)
        return np.asarray(inside.all(axis=-1))


def usual_view(rng: np.random.Generator, settings: SimulationSettings, t: int) -> View:
    """The person at the rig finds the field again each time, so drift does not add up."""
    moved = float(t > 0)
    z, y, x = moved * settings.drift_um * rng.normal(size=3) * [0.5 * (settings.shape[0] > 1), 1, 1]
    return View(
        shape=settings.shape,
        voxel=VoxelSize(settings.z_step_um, settings.pixel_size_um, settings.pixel_size_um),
        drift_um=(float(z), float(y), float(x)),
        rotation_deg=moved * settings.rotation_deg * rng.normal(),
        warp_um=moved * settings.warp_um,
        brightness=(1 - settings.bleaching) ** t,
    )


class Placement:
    """The map from the tissue's own coordinates to those of one stack."""

    def __init__(self, rng: np.random.Generator, settings: SimulationSettings, view: View) -> None:
        heading = rng.uniform(0, 2 * np.pi, WARP_WAVES)
        wavenumber = 2 * np.pi / rng.uniform(*WARP_WAVELENGTHS_UM, WARP_WAVES)
        self._waves = wavenumber * np.array([np.sin(heading), np.cos(heading)])
        self._phases = rng.uniform(0, 2 * np.pi, WARP_WAVES)
        size = view.warp_um * np.sqrt(2 / WARP_WAVES) * np.array([0.5 * (view.shape[0] > 1), 1, 1])
        self._amplitudes = rng.normal(size=(WARP_WAVES, 3)) * size
        cos, sin = np.cos(np.radians(view.rotation_deg)), np.sin(np.radians(view.rotation_deg))
        self._rotation = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        self._tissue_centre = np.array(settings.extent_um) / 2
        self._stack_centre = view.extent_um / 2 + view.drift_um

    def __call__(self, points_um: Floats) -> Floats:
        warp = np.sin(points_um[..., 1:] @ self._waves + self._phases) @ self._amplitudes
        centred = points_um + warp - self._tissue_centre
        return np.asarray(centred @ self._rotation.T + self._stack_centre)


def splat(yx_px: Floats, weights: Floats, shape: tuple[int, int], sigma_px: float) -> Floats:
    """A plane with a Gaussian spot for each point, as high at its centre as the point's weight."""
    pad = int(3 * sigma_px) + 2
    height, width = shape[0] + 2 * pad, shape[1] + 2 * pad
    places = yx_px + pad
    inside = ((places >= 0) & (places < [height - 1, width - 1])).all(axis=1)
    corner, rest = np.divmod(places[inside], 1)
    first = (corner[:, 0] * width + corner[:, 1]).astype(np.intp)
    down, right = rest.T
    shares = np.array(
        [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
    )
    cells = first + np.array([[0], [1], [width], [width + 1]])
    plane = np.bincount(cells.ravel(), (shares * weights[inside]).ravel(), height * width)
    blurred = cv2.GaussianBlur(plane.reshape(height, width).astype(np.float32), (0, 0), sigma_px)
    return np.asarray(blurred[pad:-pad, pad:-pad] * np.float32(2 * np.pi * sigma_px**2))


def focus(emitters: Floats, view: View, settings: SimulationSettings) -> Floats:
    """The noise-free stack, in which a typical shaft is about 1."""
    sigma_xy, sigma_z = settings.psf_xy_um * view.blur, settings.psf_z_um * view.blur
    emitters = emitters[np.argsort(emitters[:, 0])]
    yx_px = emitters[:, 1:3] / view.voxel.zyx_um[1:]
    # Blur spreads the same light more thinly.
    weights = emitters[:, 3] * view.brightness / _typical_shaft(settings) / view.blur**3
    lobes = [(1.0, 1.0, 1.0), (HALO_SHARE / HALO_WIDTH, HALO_WIDTH, HALO_DEPTH)]
    image = np.zeros(view.shape, np.float32)
    for z, plane in enumerate(image):
        for height, width, depth in lobes:
            defocus = (emitters[:, 0] - z * view.voxel.z_um) / (sigma_z * depth)
            near = slice(*np.searchsorted(defocus, [-3.2, 3.2]))
            lit = height * weights[near] * np.exp(-(defocus[near] ** 2) / 2)
            plane += splat(yx_px[near], lit, view.shape[1:], sigma_xy * width / view.voxel.x_um)
    return image


def expose(rng: np.random.Generator, light: Floats, settings: SimulationSettings) -> Pixels:
    pixels = np.empty(light.shape, np.uint16)
    for plane, lit in zip(pixels, light, strict=True):
        photons = rng.poisson(settings.photons * (np.maximum(lit, 0) + settings.background))
        read_noise = READ_NOISE_PHOTONS * rng.standard_normal(lit.shape, np.float32)
        grey = settings.offset + settings.gain * (photons + read_noise)
        plane[:] = np.clip(np.rint(grey), 0, settings.full_scale)
    return pixels


def _typical_shaft(settings: SimulationSettings) -> float:
    """The dye that the focus excites at the centre of a shaft."""
    radius = settings.shaft_radius_um
    z, y = np.meshgrid(*[np.linspace(-radius, radius, 41)] * 2)
    excited = np.exp(-((z / settings.psf_z_um) ** 2 + (y / settings.psf_xy_um) ** 2) / 2)
    section = excited[np.hypot(z, y) <= radius].mean() * np.pi * radius**2
    return float(section * np.sqrt(2 * np.pi) * settings.psf_xy_um)
