"""Which stacks of a file or run are new, so that each stack and each refusal is offered once."""

import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from streamer.acquisition.listing import Stat
from streamer.acquisition.named_times import named_times
from streamer.acquisition.names import Name, Origin
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import (
    LEFT_OUT,
    Refusal,
    Signature,
    StackSource,
    key_of,
    run_of,
    short_hash,
)
from streamer.acquisition.stage import Fields, StagePlace
from streamer.errors import SpinestreamError
from streamer.readers import registry
from streamer.readers.axes import Axes
from streamer.readers.reader import Entry, own_errors
from streamer.readers.recording import NotBegunError, Part, Proof, Recording, UnfinishedError

LOOK_AHEAD = 4  # past a time point that has not begun, in case it was skipped
_MOST_RENAMES = 16  # of one folder that are remembered


@dataclass(frozen=True)
class FoundStack:
    """A stack with all its planes, which may still have to settle."""

    source: StackSource
    proof: Proof
    signature: Signature


@dataclass(frozen=True)
class Problem:
    refusal: Refusal
    error: SpinestreamError


Finding = FoundStack | Problem


def is_there(incoming: Path, key: str) -> bool:
    """Whether any file of this stack is still in the incoming folder."""
    run = run_of(key)
    if os.path.lexists(incoming / run):
        return True
    pattern = re.sub(r"\{[zc]\}", "*", glob.escape(run))
    return "{" in run and any(incoming.glob(pattern))


def entry_of(path: Path, siblings: Collection[str], settings: AcquisitionSettings) -> Entry:
    axes = Axes(
        settings.frames_are_slices,
        settings.slices_per_stack,
        settings.interleaved_channels,
        settings.average_volumes,
    )
    return Entry(path, siblings, settings.numbered_planes, axes)


class Offers:
    def __init__(self, incoming: Path, known: Mapping[str, str], refused: Container[str]) -> None:
        self._incoming = incoming
        self._refused = refused
        self._offered = dict(known)
        self._fields = Fields()
        self._keys: dict[int, str] = {}  # by identity
        self._homes: dict[str, tuple[str, ...]] = {}  # each digest's keys, the latest last
        self._depths: dict[str, int] = {}  # of each series' latest stack
        for key in known:
            if signature := self.stack(key):
                self._index(key, signature)

    def stack(self, key: str) -> Signature | None:
        """The signature under which this stack was offered, if it was."""
        return Signature.parse(self._offered.get(key))

    def has_taken(self, key: str, digest: str) -> bool:
        """A refused stack is worth another try with the same pixels: its scale may be mended."""
        before = self.stack(key)
        return bool(before and before.digest == digest and key not in self._refused)

    def usual_depth(self, series: str) -> int:
        return self._depths.get(series, 0)

    def was_renamed(self, key: str, signature: Signature) -> bool:
        """The same pixels, size and time in the same folder, and the old name gone."""
        old = self._keys.get(_identity(key, signature), key)
        return old != key and not is_there(self._incoming, old)

    def moved_from(self, key: str, signature: Signature) -> tuple[str, ...]:
        """The keys of these pixels that have gone from other folders, as when one is renamed."""
        return tuple(old for old in self._homes.get(signature.digest, ()) if self._left(old, key))

    def has_returned(self, key: str, signature: Signature) -> bool:
        """Its folder had another name for a while."""
        return self._left(self._homes[signature.digest][-1], key)

    def _left(self, old: str, new: str) -> bool:
        elsewhere = old.rpartition("/")[0] != new.rpartition("/")[0]
        return elsewhere and not is_there(self._incoming, old)

    def new_name(self, key: str) -> str | None:
        """What the stack that was offered under this key has since been renamed to."""
        before = self.stack(key)
        new = self._keys.get(_identity(key, before), key) if before else key
        return new if new != key and is_there(self._incoming, new) else None

    def note(self, key: str, signature: Signature) -> None:
        self._offered[key] = str(signature)
        self._index(key, signature)

    def forget(self, key: str) -> None:
        self._offered.pop(key, None)

    def offer(self, finding: Finding) -> StackSource | Refusal | None:
        if isinstance(finding, Problem):
            refusal = finding.refusal
            repeated = self._offered.get(refusal.key) == refusal.signature
            self._offered[refusal.key] = refusal.signature
            return None if repeated else refusal
        source, signature = finding.source, finding.signature
        name, (_, depth, height, width) = source.origin.name, source.shape
        if stage := signature.stage:
            z_um, _, x_um = source.voxel_um
            position = self._fields.position_of(
                stage, name.generic, min(height, width) * (x_um or 0.1), depth * (z_um or 1)
            )
            place = position[position.rindex("@") :] if position != stage.name else ""
            source = replace(source, origin=replace(source.origin, stage=place))
            signature = replace(signature, stage=replace(stage, position=position))
        self._depths[name.series] = depth
        self.note(source.key, signature)
        return replace(source, signature=str(signature))

    def _index(self, key: str, signature: Signature) -> None:
        self._keys[_identity(key, signature)] = key
        former = [old for old in self._homes.get(signature.digest, ()) if old != key]
        self._homes[signature.digest] = (*former[-_MOST_RENAMES:], key)
        if signature.stage:
            self._fields.remember(signature.stage)


def _identity(key: str, signature: Signature) -> int:
    return hash((key.rpartition("/")[0], signature.digest, signature.stamp))


class StackFinder:
    def __init__(self, incoming: Path, settings: AcquisitionSettings, offers: Offers) -> None:
        self._incoming = incoming
        self._settings = settings
        self._offers = offers

    def is_done(self, path: Path, files: Mapping[str, Stat]) -> bool:
        """Whether this is one stack in one file, offered before and not touched since."""
        before = self._in_place(self._relative(path))
        return bool(before and before.alone and before.stamp == short_hash([files.get(path.name)]))

    def _in_place(self, key: str) -> Signature | None:
        """As it was offered, unless it has been in another folder since and so is offered again."""
        before = self._offers.stack(key)
        return None if before and self._offers.has_returned(key, before) else before

    def find(self, path: Path, files: Mapping[str, Stat]) -> list[Finding] | Path:
        """What is new in this file or run; or the path of the run that the file belongs to."""
        try:
            recording = registry.describe(entry_of(path, files, self._settings))
        except SpinestreamError as error:
            key = self._relative(path)
            return list(self._problem(key, self._origin(path, key).name.position, error))
        if isinstance(recording, Path):
            return recording
        return list(self._find_parts(path, recording, files)) if recording else []

    def _find_parts(
        self, path: Path, recording: Recording, files: Mapping[str, Stat]
    ) -> Iterator[Finding]:
        run = self._relative(path)
        is_folder = recording.named_after in path.parents
        run_origin = self._origin(recording.named_after or path, run, is_folder)
        run_name = run_origin.name
        if recording.refusal:
            yield from self._problem(run, run_name.position, recording.refusal)
            return
        if recording.left_out:
            cause = f"Part of it is not read: {recording.left_out}."
            error = SpinestreamError(path, cause, "Keep the original, or export that part alone.")
            yield from self._problem(f"{run}{LEFT_OUT}", run_name.position, error)
        not_begun: Counter[int] = Counter()  # time points in a row, for each stage position
        for part in recording.parts:
            stage, time = part.index
            if not_begun[stage] >= LOOK_AHEAD:
                continue
            key = key_of(run, stage, time)
            elapsed_s = 0.0 if part.acquired else part.elapsed_s
            origin = replace(run_origin, part=part.field_name, frame=time, elapsed_s=elapsed_s)
            position = origin.name.position
            try:
                with own_errors(path):
                    yield from self._find_part(key, origin, recording, part, files)
                not_begun[stage] = 0
            except NotBegunError as error:
                if self._offers.stack(key):
                    continue
                if not not_begun[stage] and not (recording.was_stopped and time):
                    yield from self._problem(key, position, error)
                not_begun[stage] += 1
            except SpinestreamError as error:
                yield from self._problem(key, position, error)

    def _find_part(
        self, key: str, origin: Origin, recording: Recording, part: Part, files: Mapping[str, Stat]
    ) -> Iterator[FoundStack]:
        name, stats = origin.name, [_stat(recording.path, file, files) for file in part.files]
        stamp = short_hash(stats)
        before = self._in_place(key)
        if before and (before.stamp == stamp or len(stats) < before.files):
            return  # untouched, or being cleared away
        if not before and self._is_stored_file_by_file(recording, part):
            return
        stored = part.locate()
        # The proof comes first: a digest taken before it might be of a stack still being filled.
        proof = min(part.proof, stored.proof(self._settings.allow_blank_planes))
        digest = stored.digest()
        if before and self._offers.has_taken(key, digest):
            self._offers.note(key, replace(before, stamp=stamp))
            return
        alone = len(recording.parts) == len(stats) == 1 and not recording.left_out
        signature = Signature(digest, stamp, alone, len(stats), _stage_place(name, part))
        if self._offers.was_renamed(key, signature):
            self._offers.note(key, signature)
            return
        if part.shape[1] < self._offers.usual_depth(name.series) and proof < Proof.WHOLE:
            proof = Proof.DOUBTFUL
        source = StackSource(
            key=key,
            signature=digest,
            path=recording.path,
            origin=origin,
            counter=named_times([name]).counters[0],
            acquired=part.acquired,
            finished_s=max((stat[1] for stat in stats if stat), default=0) / 1e9,
            shape=part.shape,
            dtype="float32" if recording.frames_per_slice > 1 else part.dtype or recording.dtype,
            voxel_um=part.voxel_um or recording.voxel_um,
            channel_names=recording.channel_names,
            frames_per_slice=recording.frames_per_slice,
            warnings=recording.warnings,
            discarded=recording.discarded,
            replaces=tuple(key_of(self._relative(each), *part.index) for each in recording.joins),
            renamed_from=(*self._offers.moved_from(key, signature), *self._former_keys(part)),
            in_series=origin.frame > 0 or (recording.time_points or 1) > 1,
            stage_um=part.stage_um,
            stored=stored,
        )
        yield FoundStack(source, proof, signature)

    def _former_keys(self, part: Part) -> list[str]:
        """What an earlier release stored under another key keeps its tracks and its edits."""
        if not part.formerly:
            return []
        path, index = part.formerly
        return list(filter(self._offers.stack, [key_of(self._relative(path), *index)]))

    def _is_stored_file_by_file(self, recording: Recording, part: Part) -> bool:
        """Format 1 took such channels and planes for stacks, and an experiment keeps its own."""
        planes = part.files if recording.format == "planes" else ()
        paths = recording.joins or [recording.path.with_name(name) for name in planes]
        return bool(paths) and all(self._offers.stack(self._relative(each)) for each in paths)

    def _problem(self, key: str, position: str, error: SpinestreamError) -> Iterator[Problem]:
        if self._offers.stack(key):
            return  # it was whole once: clearing the microscope's disk takes nothing back
        signature = f"refused:{short_hash(error.cause)}"
        incomplete = isinstance(error, UnfinishedError)
        yield Problem(Refusal(key, signature, position, incomplete, error.cause, error.fix), error)

    def _origin(self, path: Path, run: str, is_folder: bool = False) -> Origin:
        inside = path != self._incoming and path.is_relative_to(self._incoming)
        relative = self._relative(path) if inside else ""
        return Origin(relative, run, self._settings.position_pattern, is_folder)

    def _relative(self, path: Path) -> str:
        text = path.relative_to(self._incoming).as_posix()
        # A name in a legacy code page must still be fit for JSON and SQLite.
        return text.encode(errors="backslashreplace").decode()


def _stat(run: Path, name: str, files: Mapping[str, Stat]) -> Stat | None:
    if not name.startswith("../"):
        return files.get(name)
    status = (run.parent.parent / name[3:]).stat()  # a channel in a folder of its own
    return status.st_size, status.st_mtime_ns


def _stage_place(name: Name, part: Part) -> StagePlace | None:
    if part.stage_um is None or name.from_pattern or part.field_name:
        return None
    time_s = on_one_clock([part.acquired])[0] or 0.0
    return StagePlace(name.series, name.series, *part.stage_um, time_s)
