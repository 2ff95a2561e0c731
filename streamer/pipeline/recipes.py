"""The settings and versions that make a result, as they are stored beside it."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from algorithms.linking.registry import LINKERS
from algorithms.linking.settings import LinkingSettings
from algorithms.settings import AnalysisSettings
from algorithms.verdicts.model import WEIGHTS
from streamer.errors import SpinestreamError
from streamer.settings import Settings, known_settings
from streamer.store.catalogue import Catalogue
from streamer.store.folder import keep_model

if TYPE_CHECKING:
    from algorithms.linking.live import Linker

_PACKAGES = ("spinestream", "numpy", "scipy", "scikit-image", "onnxruntime", "pulp", "highspy")
_OF_THIS_MACHINE = {"scheduler", "workers", "events", "replay", "keys", "http"}


@dataclass(frozen=True)
class Detection:
    analysis: AnalysisSettings
    channel: str | None
    model: str | None  # relative to the experiment folder, and named by its checksum

    @classmethod
    def of(cls, settings: Settings, folder: Path) -> Self:
        model = keep_model(folder, settings.model) if settings.model else None
        return cls(settings.analysis, settings.channel, model)

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any]) -> Self:
        analysis = AnalysisSettings(**known_settings(recipe)["analysis"])
        return cls(analysis, recipe["channel"], recipe["model"])

    def weights(self, folder: Path) -> bytes | None:
        return (folder / self.model).read_bytes() if self.model else None

    def recipe(self) -> dict[str, Any]:
        return asdict(self) | {"versions": versions()}


@dataclass(frozen=True)
class Linking:
    name: str
    settings: LinkingSettings

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.linker, settings.linking)

    def linker(self) -> "Linker":
        return LINKERS[self.name](self.settings)

    def recipe(self) -> dict[str, Any]:
        used = {"linker": self.name, "linking": asdict(self.settings), "weights": WEIGHTS._asdict()}
        return used | {"versions": versions()}


@cache
def versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}


def check_method_names(settings: Settings) -> None:
    from algorithms.detection.registry import DETECTORS  # slow to import
    from algorithms.outlines.registry import OUTLINERS

    choices: tuple[tuple[str, str, Collection[str]], ...] = (
        ("detector", settings.analysis.detector, DETECTORS),
        ("outliner", settings.analysis.outliner, OUTLINERS),
        ("linker", settings.linker, LINKERS),
    )
    for kind, name, table in choices:
        if name not in table:
            fix = f"Choose one of: {', '.join(table)}."
            raise SpinestreamError(f"--{kind}", f"There is no {kind} '{name}'.", fix)


def storable(settings: Settings, detection: Detection) -> dict[str, Any]:
    """The settings as an experiment remembers them, valid wherever the folder is moved."""
    return settings.model_dump(mode="json", exclude=_OF_THIS_MACHINE) | {"model": detection.model}


def remembered(catalogue: Catalogue) -> dict[str, Any]:
    settings = catalogue.last_settings()
    if settings.get("model"):
        settings["model"] = catalogue.folder / settings["model"]
    return settings
