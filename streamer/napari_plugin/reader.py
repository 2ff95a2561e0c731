"""Which paths are ours, and which position each of them means."""

from collections.abc import Callable
from pathlib import Path, PurePosixPath

from napari.utils.notifications import show_info

from streamer.errors import SpinestreamError
from streamer.events.wording import printable
from streamer.napari_plugin.layers import Layer, layers_of
from streamer.store.catalogue import FILE_NAME, Catalogue


def get_reader(path: str | list[str]) -> Callable[[str], list[Layer]] | None:
    """Takes an experiment's folder, its catalogue, or a position's folder in its `images`."""
    return read if isinstance(path, str) and _experiment_of(Path(path).resolve()) else None


def read(path: str) -> list[Layer]:
    given = Path(path).resolve()
    folder = _experiment_of(given) or given
    with Catalogue(folder) as catalogue, catalogue.transaction():
        positions = linked_positions(catalogue)
        if given.parent == folder / "images":
            # A stack stays where it was first stored, also when its position is renamed.
            held = {name: _stacks_in(catalogue, name, given.name) for name in positions}
            positions = sorted(filter(held.get, held), key=held.__getitem__, reverse=True)
        if not positions:
            fix = "Wait until a stack is analysed, or open another folder."
            raise SpinestreamError(given, "It holds no position.", fix)
        layers = layers_of(catalogue, positions[0])
    if positions[1:]:
        show_info(
            f"This is {printable(positions[0])}, one of {len(positions)} positions. "
            "The Plugins menu has Choose a position (spinestream)."
        )
    return layers


def linked_positions(catalogue: Catalogue) -> list[str]:
    tracks = catalogue.tracks
    return [name for name in catalogue.stacks.positions() if tracks.length(tracks.current(name))]


def _experiment_of(path: Path) -> Path | None:
    if path.name == FILE_NAME:
        path = path.parent
    elif path.parent.name == "images" and not (path / FILE_NAME).is_file():
        path = path.parent.parent
    return path if (path / FILE_NAME).is_file() else None


def _stacks_in(catalogue: Catalogue, position: str, folder: str) -> int:
    stacks = catalogue.stacks.of_position(position)
    return sum(PurePosixPath(stack.image).parent.name == folder for stack in stacks)
