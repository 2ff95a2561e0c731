"""What can be chosen about a simulated series."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SimulationSettings:
    seed: int = 0
    time_points: int = 6
    shape: tuple[int, int, int] = (20, 384, 384)
    pixel_size_um: float = 0.12
    z_step_um: float = 1.0
    channels: int = 1  # the first is the cell fill; the others mark the spine heads

    dendrites: int = 2
    branches_per_um: float = 0.012
    shaft_radius_um: float = 0.45
    spines_per_um: float = 0.5
    dimmest_spine: float = 1.0  # its dye over its shaft's; the brightest have 1.6
    swellings_per_um: float = 0.0  # of the shaft itself: they are no spines
    axons: int = 1
    specks_per_1000_um3: float = 2.0

    # Chances for each time point.
    loss_rate: float = 0.06  # of a spine
    gain_rate: float = 0.06  # new spines, as a share of the usual number
    return_rate: float = 0.15  # of a spine lost in the last three time points

    drift_um: float = 1.0  # standard deviation in x and y; half of it in z
    rotation_deg: float = 1.0
    warp_um: float = 0.4
    bleaching: float = 0.03  # share of the signal lost at each time point

    psf_xy_um: float = 0.2  # standard deviations of the point-spread function
    psf_z_um: float = 0.9
    photons: float = 60.0  # in one pixel on a typical shaft
    background: float = 0.02  # as a share of that shaft's brightness
    gain: float = 8.0  # grey levels a photon
    offset: float = 20.0  # grey level of darkness
    full_scale: int = 4095  # the grey level at which the detector saturates

    # How a spine that stays differs from visit to visit.
    motility_um: float = 0.0  # standard deviation of its head's place, each way
    size_change: float = 0.0  # standard deviation of the logarithm of its volume
    growth: float = 1.0  # its volume over that at the time point before

    # Effects for the analyses to find.
    new_loss_rate: float | None = None  # in place of `loss_rate`, just after a spine has formed
    loss_by_size: float = 0.0  # `loss_rate` falls with this power of the head's radius
    clustering: float = 0.0  # the chance that a new spine forms close to the one before it
    filopodia: float = 0.05  # their share of the spines that form
    stimulated: int = 0  # so many spines near the centre of the field, which are never lost
    stimulus_after: int = 1  # a time point
    potentiation: float = 1.0  # their volume after it, over that before. Neighbours grow less

    def __post_init__(self) -> None:
        positive = (
            "time_points",
            "pixel_size_um",
            "z_step_um",
            "channels",
            "photons",
            "gain",
            "growth",
            "potentiation",
        )
        for name in positive:
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0, not {getattr(self, name)}")
        if min(self.shape) < 1:
            raise ValueError(f"shape must be at least 1 each way, not {self.shape}")
        rates = ("loss_rate", "gain_rate", "return_rate", "new_loss_rate")
        for name in (*rates, "bleaching", "clustering", "filopodia"):
            if not 0 <= (getattr(self, name) or 0) <= 1:
                raise ValueError(f"{name} must be from 0 to 1, not {getattr(self, name)}")

    @property
    def extent_um(self) -> tuple[float, float, float]:
        depth, height, width = self.shape
        pixel = self.pixel_size_um
        return (depth - 1) * self.z_step_um, (height - 1) * pixel, (width - 1) * pixel
