"""spinestream's public interface. Everything that is not named here is internal."""

from streamer import _neighbours  # noqa: F401 (it must come first)
from streamer.errors import SpinestreamError
from streamer.events.subscriber import subscribe
from streamer.export.experiment import open_experiment

__all__ = ["SpinestreamError", "open_experiment", "subscribe"]
