"""What can be chosen about filopodia. It changes no track, so it can differ between exports."""

from dataclasses import dataclass

from algorithms.measurement.shape import FILOPODIUM_LENGTH_OVER_WIDTH, FILOPODIUM_LENGTH_UM


@dataclass(frozen=True)
class FilopodiumSettings:
    filopodia_apart: bool = False  # leave them out of the spines' counts, rates and sizes
    # A filopodium reaches both, by the medians of its sightings.
    filopodium_length_um: float = FILOPODIUM_LENGTH_UM
    filopodium_length_over_width: float = FILOPODIUM_LENGTH_OVER_WIDTH  # that of its head

    def __post_init__(self) -> None:
        for name in ("filopodium_length_um", "filopodium_length_over_width"):
            if not 0 <= getattr(self, name) <= 100:
                raise ValueError(f"{name} must be from 0 to 100, not {getattr(self, name)}")
