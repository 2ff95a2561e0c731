"""The study that an experiment remembers, with its earlier states so that a change can be undone.

It is a file beside the catalogue, since `export` must be able to store it while the service runs.
"""

import json
import os
import uuid
from pathlib import Path
from typing import Any

from streamer.errors import SpinestreamError
from streamer.study import Study

FILE_NAME = "study.json"
_STATES_KEPT = 20


def load_study(folder: Path) -> Study:
    """An empty one if there is none."""
    if not (states := _states(folder)):
        return Study()
    return Study.of(
        states[-1]["columns"], enumerate(states[-1]["rows"], 1), str(folder / FILE_NAME)
    )


def save_study(folder: Path, study: Study) -> None:
    state = {"columns": list(study.columns), "rows": study.cells()}
    try:
        states = _states(folder)
    except SpinestreamError:
        states = []
    if states[-1:] != [state]:
        _write(folder, [*states[-_STATES_KEPT:], state])


def can_undo_study(folder: Path) -> bool:
    return bool(_states(folder))


def undo_study(folder: Path) -> None:
    _write(folder, _states(folder)[:-1])


def _states(folder: Path) -> list[dict[str, Any]]:
    try:
        states = json.loads((folder / FILE_NAME).read_bytes())
        return [{"columns": each["columns"], "rows": each["rows"]} for each in states]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, TypeError, KeyError) as error:
        cause = f"The remembered study cannot be read ({error})."
        raise SpinestreamError(folder / FILE_NAME, cause, "Give it again with --study.") from error


def _write(folder: Path, states: list[dict[str, Any]]) -> None:
    write_json(folder / FILE_NAME, states, "study")


def write_json(path: Path, content: object, what: str) -> None:
    """Whole or not at all."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("w", encoding="ascii") as file:
            json.dump(content, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        cause = f"The {what} cannot be remembered ({error.strerror})."
        raise SpinestreamError(path.parent, cause, "Allow writing to the experiment.") from error
