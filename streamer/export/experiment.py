"""An experiment as a notebook sees it. Heavy imports wait, to keep `import streamer` quick."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streamer.errors import SpinestreamError

if TYPE_CHECKING:
    import numpy as np
    import zarr
    from numpy.typing import NDArray

    from streamer.store.catalogue import Catalogue
    from streamer.store.records import StoredTimePoint


def open_experiment(path: str | os.PathLike[str]) -> Experiment:
    """Read the EXPERIMENT folder of `spinestream watch` or `run`, even while they run.

    Raises:
        SpinestreamError: If the folder is not an experiment.
    """
    return Experiment(path)


class Experiment:
    """Each call reads the newest results. Nothing is written, and nothing needs closing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder = Path(path).expanduser().absolute()
        with self._reading():
            pass

    def __repr__(self) -> str:
        return f"open_experiment({str(self._folder)!r})"

    @property
    def positions(self) -> list[str]:
        """The names of the fields of view, sorted."""
        with self._reading() as catalogue:
            return catalogue.stacks.positions()

    def table(self, name: str, position: str | None = None) -> dict[str, list[Any]]:
        """The columns of an exported table, ready for `pandas.DataFrame`. None means unknown.

        Args:
            name: That of the file without `.csv`, such as spines, intervals or animals.
            position: Only this one's rows, which is quicker. The study's tables have all.
        """
        from streamer.export import tables
        from streamer.export.counting import Counted, Criteria
        from streamer.export.schedules import place_in_study, schedules_of
        from streamer.export.study_tables import STUDY_TABLES, study_results
        from streamer.store.study_file import load_study

        with self._reading() as catalogue:
            columns, file = tables.columns(catalogue.stacks.most_channels()), f"{name}.csv"
            study, criteria = load_study(self._folder), Criteria.remembered(catalogue)
            if file in STUDY_TABLES:
                names, rows = study_results(catalogue, study, criteria).table(file)
                return {column: [row.get(column) for row in rows] for column in names}
            if file not in columns:
                names = [Path(each).stem for each in (*columns, *STUDY_TABLES)]
                fix = f"Choose one of: {', '.join(names)}."
                raise SpinestreamError(name, "There is no such table.", fix)
            table: dict[str, list[Any]] = {column: [] for column in columns[file]}
            chosen = _chosen(catalogue, position)
            if position is None:
                members = study.memberships(chosen)
                places = {
                    n: (members[n], own) for n, own in schedules_of(catalogue, members).items()
                }
            else:
                places = {position: place_in_study(catalogue, study, position)}
            for each, (membership, schedule) in places.items():
                counted = Counted(catalogue, each, schedule, criteria)
                for row in tables.table_rows(file, counted, membership):
                    for column, values in table.items():
                        values.append(row.get(column))
        return table

    def image(self, position: str, t: int) -> zarr.Array[Any]:
        """The (c, z, y, x) pixels as acquired. They are read when sliced."""
        from streamer.store.images import open_pixels

        return open_pixels(self._folder, self._time_point(position, t).stack.image)

    def labels(self, position: str, t: int) -> NDArray[np.uint32]:
        """A (z, y, x) array of zeros, with each spine filled with its `track_id`."""
        from streamer.export.tracked_spines import track_labels

        return track_labels(self._time_point(position, t))

    def voxel_um(self, position: str, t: int) -> tuple[float, float, float]:
        """The (z, y, x) size of a voxel. A place in the tables over this is an index."""
        voxel = self._time_point(position, t).observation.voxel
        return voxel.z_um, voxel.y_um, voxel.x_um

    @contextmanager
    def _reading(self) -> Iterator[Catalogue]:
        from streamer.store.catalogue import Catalogue

        with Catalogue(self._folder) as catalogue, catalogue.transaction():
            yield catalogue

    def _time_point(self, position: str, t: int) -> StoredTimePoint:
        from streamer.store.records import StoredTimePoint

        t = operator.index(t)  # SQLite would take a NumPy integer for bytes
        with self._reading() as catalogue:
            _chosen(catalogue, position)
            version = catalogue.tracks.current(position)
            stacks = catalogue.tracks.stacks(version)
            if version is None or not -len(stacks) <= t < len(stacks):
                fix = f"It has {len(stacks)} so far, counted from 0."
                raise SpinestreamError(position, f"There is no time point {t}.", fix)
            return StoredTimePoint.of(
                stacks[t], catalogue.tracks.time_point(version, t % len(stacks))
            )


def _chosen(catalogue: Catalogue, position: str | None) -> list[str]:
    known = catalogue.stacks.positions()
    if position is not None and position not in known:
        raise SpinestreamError(position, "There is no such position.", "`positions` lists them.")
    return known if position is None else [position]
