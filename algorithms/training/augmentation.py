"""Making training images as varied as those of real labs."""

import cv2
import numpy as np

from algorithms.simulation.settings import SimulationSettings
from algorithms.training.example import log_uniform
from algorithms.volume import Floats


def varied_settings(
    rng: np.random.Generator, shape: tuple[int, int, int], pixel_um: float, z_step_um: float
) -> SimulationSettings:
    psf_xy_um = log_uniform(rng, 0.12, 0.38)
    return SimulationSettings(
        seed=int(rng.integers(1_000_000, 2**31)),  # tests and benchmarks use small seeds
        time_points=1,
        shape=shape,
        pixel_size_um=pixel_um,
        z_step_um=z_step_um,
        dendrites=int(rng.integers(1, 3)),
        branches_per_um=rng.uniform(0, 0.025),
        shaft_radius_um=log_uniform(rng, 0.25, 0.65 if rng.random() < 0.8 else 1.4),
        spines_per_um=log_uniform(rng, 0.25, 1.8) * (rng.random() < 0.93),
        dimmest_spine=rng.uniform(0.35, 1.2),
        swellings_per_um=rng.uniform(0, 0.7) * (rng.random() < 0.75),
        axons=int(rng.integers(0, 4)),
        specks_per_1000_um3=log_uniform(rng, 0.2, 8),
        psf_xy_um=psf_xy_um,
        psf_z_um=float(np.clip(psf_xy_um * rng.uniform(3.5, 6), 0.6, 1.7)),
    )


def blurred(planes: Floats, sigma_px: float) -> Floats:
    return np.stack([cv2.GaussianBlur(plane, (0, 0), sigma_px) for plane in planes])


def clouds(rng: np.random.Generator, shape: tuple[int, ...], size_px: float) -> Floats:
    """A smooth random field of about unit variance."""
    cells = [int(n / size_px) + 2 for n in shape[-2:]]
    field = rng.standard_normal(cells, np.float32)
    return np.asarray(cv2.resize(field, shape[-1:-3:-1], interpolation=cv2.INTER_CUBIC))


def noisy(rng: np.random.Generator, planes: Floats, photons: float) -> Floats:
    """Shot noise for this many photons on the shaft, over some background, grainy or not."""
    light = np.maximum(planes, 0) + log_uniform(rng, 0.005, 0.2)
    noise = rng.standard_normal(planes.shape, np.float32)
    if rng.random() < 0.5:
        sigma = rng.uniform(0.4, 0.8)
        noise = blurred(noise, sigma) * (3 * sigma)
    return np.asarray(planes + noise * np.sqrt(light / photons))


def hazy(rng: np.random.Generator, planes: Floats, pixel_um: float) -> Floats:
    """Out-of-focus glow around what is bright, and patches of it elsewhere."""
    glow = cv2.GaussianBlur(planes.mean(axis=0), (0, 0), log_uniform(rng, 0.7, 2.5) / pixel_um)
    patches = np.maximum(clouds(rng, planes.shape, rng.uniform(4, 15) / pixel_um), 0)
    return np.asarray(planes + rng.uniform(0, 2) * glow + log_uniform(rng, 0.01, 0.4) * patches)
