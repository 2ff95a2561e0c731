"""Which stacks of a file or run are new, so that each stack and each refusal is offered once."""

import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from streamer.acquisition.listing import Stat
from streamer.acquisition.ordering import on_one_clock
from streamer.acquisition.positions import Fields, Name, StagePlace, name_of
from streamer.acquisition.settings import AcquisitionSettings
from streamer.acquisition.source import Refusal, Signature, StackSource, short_hash
from streamer.errors import SpinestreamError
from streamer.readers import registry
from streamer.readers.reader import Entry, own_errors
from streamer.readers.recording import NotBegunError, Part, Proof, Recording, UnfinishedError

LEFT_OUT = "#left-out"  # ends the key of the planes that a reader does not take
LOOK_AHEAD = 4  # past a time point that has not begun, in case it was skipped


@dataclass(frozen=True)
class FoundStack:
    """A stack with all its planes, which may still have to settle."""

    source: StackSource
    proof: Proof
    signature: Signature
    name: Name


@dataclass(frozen=True)
class Problem:
    refusal: Refusal
    error: SpinestreamError


Finding = FoundStack | Problem


def key_of(run: str, stage: int, time: int) -> str:
    """The first part has no suffix, since a growing run may not say that more will come."""
    return f"{run}#p{stage}t{time}" if stage or time else run


def run_of(key: str) -> str:
    return re.sub(rf"(#p\d+t\d+|{LEFT_OUT})$", "", key)


class Offers:
    def __init__(self, incoming: Path, known: Mapping[str, str], refused: Container[str]) -> None:
        self._incoming = incoming
        self._refused = refused
        self._offered = dict(known)
        self._fields = Fields()
        self._keys: dict[int, str] = {}  # by identity
        self._depths: dict[str, int] = {}  # of each position's latest stack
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

    def usual_depth(self, position: str) -> int:
        return self._depths.get(position, 0)

    def was_renamed(self, key: str, signature: Signature) -> bool:
        """The same pixels, size and time in the same folder, and the old name gone."""
        old = self._keys.get(_identity(key, signature), key)
        return old != key and not (self._incoming / run_of(old)).exists()

    def new_name(self, key: str) -> str | None:
        """What the stack that was offered under this key has since been renamed to."""
        before = self.stack(key)
        new = self._keys.get(_identity(key, before), key) if before else key
        return new if new != key and (self._incoming / run_of(new)).exists() else None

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
        _, depth, height, width = source.shape
        if stage := signature.stage:
            z_um, _, x_um = source.voxel_um
            position = self._fields.position_of(
                stage, finding.name.generic, min(height, width) * (x_um or 0.1), depth * (z_um or 1)
            )
            source = replace(source, position=position)
            signature = replace(signature, stage=replace(stage, position=position))
        self._depths[finding.name.position] = depth
        self.note(source.key, signature)
        return replace(source, signature=str(signature))

    def _index(self, key: str, signature: Signature) -> None:
        self._keys[_identity(key, signature)] = key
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
        before = self._offers.stack(self._relative(path))
        return bool(before and before.alone and before.stamp == short_hash([files.get(path.name)]))

    def find(self, path: Path, files: Mapping[str, Stat]) -> list[Finding] | Path:
        """What is new in this file or run; or the path of the run that the file belongs to."""
        try:
            recording = registry.describe(Entry(path, files, self._settings.numbered_planes))
        except SpinestreamError as error:
            key = self._relative(path)
            name = self._name(path, key)
            return list(self._problem(key, name.position, error))
        if isinstance(recording, Path):
            return recording
        return list(self._find_parts(path, recording, files)) if recording else []

    def _find_parts(
        self, path: Path, recording: Recording, files: Mapping[str, Stat]
    ) -> Iterator[Finding]:
        run = self._relative(path)
        run_name = self._name(
            recording.named_after or path, run, recording.named_after in path.parents
        )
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
            position = "/".join(filter(None, (run_name.position, part.field_name)))
            name = replace(run_name, position=position, counter=(*run_name.counter, time))
            try:
                with own_errors(path):
                    yield from self._find_part(key, name, recording, part, files)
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
        self, key: str, name: Name, recording: Recording, part: Part, files: Mapping[str, Stat]
    ) -> Iterator[FoundStack]:
        stats = [files.get(file) for file in part.files]
        stamp = short_hash(stats)
        before = self._offers.stack(key)
        if before and (before.stamp == stamp or len(stats) < before.files):
            return  # untouched, or being cleared away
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
        if part.shape[1] < self._offers.usual_depth(name.position) and proof < Proof.WHOLE:
            proof = Proof.DOUBTFUL
        source = StackSource(
            key=key,
            signature=digest,
            path=recording.path,
            position=name.position,
            counter=name.counter,
            acquired=part.acquired,
            finished_s=max((stat[1] for stat in stats if stat), default=0) / 1e9,
            shape=part.shape,
            dtype="float32" if recording.frames_per_slice > 1 else recording.dtype,
            voxel_um=part.voxel_um or recording.voxel_um,
            channel_names=recording.channel_names,
            frames_per_slice=recording.frames_per_slice,
            warnings=recording.warnings,
            discarded=recording.discarded,
            stored=stored,
        )
        yield FoundStack(source, proof, signature, name)

    def _problem(self, key: str, position: str, error: SpinestreamError) -> Iterator[Problem]:
        if self._offers.stack(key):
            return  # it was whole once: clearing the microscope's disk takes nothing back
        signature = f"refused:{short_hash(error.cause)}"
        incomplete = isinstance(error, UnfinishedError)
        yield Problem(Refusal(key, signature, position, incomplete, error.cause, error.fix), error)

    def _name(self, path: Path, key: str, is_run: bool = False) -> Name:
        inside = path != self._incoming and path.is_relative_to(self._incoming)
        relative = PurePosixPath(self._relative(path) if inside else "")
        return name_of(relative, key, self._settings.position_pattern, is_run)

    def _relative(self, path: Path) -> str:
        text = path.relative_to(self._incoming).as_posix()
        # A name in a legacy code page must still be fit for JSON and SQLite.
        return text.encode(errors="backslashreplace").decode()


def _stage_place(name: Name, part: Part) -> StagePlace | None:
    if part.stage_um is None or name.from_pattern or part.field_name:
        return None
    time_s = on_one_clock([part.acquired])[0] or 0.0
    return StagePlace(name.position, name.position, *part.stage_um, time_s)
