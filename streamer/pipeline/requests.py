"""What `relink`, `positions` and `import` ask for, and how that reaches a running service.

It goes by files in the experiment's requests/ folder. Whoever can write there could change the
experiment anyway, so no port or password is needed. The asker holds a lock beside its request; the
service drops a request whose asker is gone.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, TypeAdapter

from streamer.settings import Settings

REQUESTS = "requests"


class RelinkRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    settings: Settings
    positions: list[str] = []  # all of them if empty
    redetect: bool = False
    undo: bool = False

    @property
    def needs_workers(self) -> bool:
        return not self.undo

    @property
    def can_be_repeated(self) -> bool:
        """An undo that is done twice goes back two versions."""
        return not self.undo

    @classmethod
    def asking(
        cls, new: Settings, old: Settings, positions: list[str] | None, redetect: bool, undo: bool
    ) -> Self:
        """Detection settings that differ from the experiment's own imply re-detection."""
        differ = (new.analysis, new.channel, new.model) != (old.analysis, old.channel, old.model)
        if new.model:  # the service has another working directory
            new = new.model_copy(update={"model": new.model.resolve()})
        redetect = (redetect or differ) and not undo
        return cls(settings=new, positions=positions or [], redetect=redetect, undo=undo)


class PositionsRequest(BaseModel):
    action: Literal["rename", "merge", "split", "move", "remove", "restore", "regroup", "correct"]
    settings: Settings
    position: str = ""  # every action but `regroup` needs one
    other: str | None = None  # the new name, or where stacks are to go
    t: int | None = None  # the stack to move or to correct, or the first to split off
    pixel_size_um: float | None = None
    z_step_um: float | None = None
    channel: str | None = None

    @property
    def needs_workers(self) -> bool:
        return self.action == "correct"

    @property
    def can_be_repeated(self) -> bool:
        return self.action in ("correct", "regroup")


class EditsRequest(BaseModel):
    edits: list[dict[str, Any]]  # as the dashboard sends them, each with a key

    @property
    def can_be_repeated(self) -> bool:
        return True


Request = PositionsRequest | RelinkRequest | EditsRequest


class Report(BaseModel):
    done: int = 0  # steps: stacks re-detected, and stacks linked
    total: int = 0
    lines: list[str] = []
    errors: list[str] = []
    finished: bool = False


class Exchange:
    """One request, and the newest report on it."""

    def __init__(self, request: Path) -> None:
        self._request = request
        self._report = request.with_suffix(".report")
        self._lock = request.with_suffix(".lock")

    @classmethod
    @contextmanager
    def post(cls, folder: Path, request: Request) -> Iterator[Self]:
        (folder / REQUESTS).mkdir(exist_ok=True)
        exchange = cls(folder / REQUESTS / f"{uuid.uuid4().hex}.request")
        try:
            with FileLock(exchange._lock):
                _write(exchange._request, request)
                yield exchange
        finally:
            exchange.remove()

    @classmethod
    def unanswered(cls, folder: Path) -> list[Self]:
        """Also clears away the requests of askers that were killed."""
        found = []
        for exchange in map(cls, sorted((folder / REQUESTS).glob("*.request"))):
            if not exchange.wanted():
                exchange.remove()
            elif not ((report := exchange.report()) and report.finished):
                found.append(exchange)
        return found

    def wanted(self) -> bool:
        if not self._request.exists():
            return False
        try:
            with FileLock(self._lock, timeout=0):
                return False
        except (Timeout, PermissionError):
            return True

    def request(self) -> Request:
        return TypeAdapter[Request](Request).validate_json(self._request.read_bytes())

    def report(self) -> Report | None:
        try:
            return Report.model_validate_json(self._report.read_bytes())
        except OSError:
            return None

    def answer(self, report: Report) -> None:
        with suppress(PermissionError):  # Windows, while the asker reads the last one
            _write(self._report, report)

    def remove(self) -> None:
        for path in (self._request, self._report, self._lock):
            with suppress(OSError):
                path.unlink()


def _write(path: Path, message: BaseModel) -> None:
    draft = path.with_name(f"{path.name}.draft")
    draft.write_text(message.model_dump_json(), encoding="utf-8")
    draft.replace(path)
