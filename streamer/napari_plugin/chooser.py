"""A panel that replaces the position on show by another of its experiment."""

from pathlib import Path

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from streamer.napari_plugin.layers import ORIGIN, layers_of
from streamer.napari_plugin.reader import linked_positions
from streamer.store.catalogue import Catalogue


class PositionChooser(Container):  # type: ignore[misc]
    def __init__(self, napari_viewer: Viewer) -> None:
        """napari fills in an argument of this name."""
        self._viewer = napari_viewer
        self._position = ComboBox(name="position", choices=self._choices)
        self._open = PushButton(name="open", text="Open")
        super().__init__(widgets=[self._position, self._open])
        self._open.changed.connect(self._show)
        napari_viewer.layers.events.inserted.connect(self.reset_choices)
        if (origin := self._origin()) and origin[1] in self._position.choices:
            self._position.value = origin[1]

    def _origin(self) -> tuple[Path, str] | None:
        """The experiment and the position that were opened last."""
        origins = [layer.metadata.get(ORIGIN) for layer in self._viewer.layers]
        return next(filter(None, reversed(origins)), None)

    def _choices(self, _: object) -> list[str]:
        if not (origin := self._origin()):
            return []
        with Catalogue(origin[0]) as catalogue:
            return linked_positions(catalogue)

    def _show(self) -> None:
        if not (origin := self._origin()) or self._position.value is None:
            return
        with Catalogue(origin[0]) as catalogue, catalogue.transaction():
            layers = layers_of(catalogue, self._position.value)
        # The old ones go last, or the list of positions would be emptied and lose its choice.
        viewer = self._viewer
        old = [layer for layer in viewer.layers if layer.metadata.get(ORIGIN) == origin]
        added = [getattr(viewer, f"add_{kind}")(data, **options) for data, options, kind in layers]
        for layer in old:
            viewer.layers.remove(layer)
        for layer, (_, options, _) in zip(added, layers, strict=True):
            layer.name = options["name"]  # it was numbered if the old one had that name
        viewer.reset_view()
