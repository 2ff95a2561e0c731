"""The export's folder of NWB files. They are large, so one that has not changed is kept."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from algorithms.model.visit import Schedule
from streamer.errors import SpinestreamError
from streamer.export.counting import Counted, Criteria
from streamer.export.nwb.metadata import NEEDED_BY_DANDI, Metadata, metadata_of
from streamer.export.out_folder import Draft, folder_name
from streamer.export.position import installation
from streamer.export.schedules import some_of
from streamer.export.study_tables import state_of
from streamer.store.catalogue import Catalogue
from streamer.store.images import short_digest
from streamer.study import Membership

NWB = "nwb"


def require_pynwb() -> None:
    if not find_spec("pynwb"):
        fix = 'Install the nwb extra: pip install ".[nwb]" in the spinestream folder.'
        raise SpinestreamError("--nwb", "Writing NWB needs pynwb.", fix)


def write_nwb_folder(
    draft: Draft,
    memory: Path,
    catalogue: Catalogue,
    criteria: Criteria,
    memberships: Mapping[str, Membership],
    schedules: Mapping[str, Schedule],
    on_progress: Callable[[int, int], None],
) -> tuple[int, list[str]]:
    """Returns the number of files, and what the user should know of them.

    The file `memory` holds the checksums of the last export's, by what each was made from.
    """
    from streamer.export.nwb.file import write_nwb  # which loads pynwb

    old, new, concerned = _remembered(memory), {}, defaultdict[str, list[str]](list)
    for done, (position, membership) in enumerate(memberships.items()):
        on_progress(done, len(memberships))
        schedule = schedules[position]
        if not (stacks := catalogue.tracks.stacks(catalogue.tracks.current(position))):
            concerned["No stack is linked yet, so there is no file."].append(position)
            continue
        metadata = metadata_of(position, memberships, stacks, schedule)
        state = state_of(catalogue, position, schedule, criteria)
        inputs = short_digest((state, metadata, installation()))
        if inputs in old and draft.keep(old[inputs]):
            new[inputs] = old[inputs]
        else:
            path = draft.folder(NWB) / f"{folder_name(position)}.nwb"
            counted = Counted(catalogue, position, schedule, criteria)
            try:
                write_nwb(path, catalogue, counted, membership, metadata)
            except SpinestreamError as error:
                path.unlink(missing_ok=True)
                concerned[f"No file is written. {error}"].append(position)
                continue
            new[inputs] = draft.manifest(path.parent)
        for notice in _notices(metadata):
            concerned[notice].append(position)
    memory.write_text(json.dumps(new), encoding="utf-8")
    return len(new), [f"NWB of {some_of(names)}: {text}" for text, names in concerned.items()]


def _remembered(memory: Path) -> dict[str, Any]:
    try:
        return {inputs: {**files} for inputs, files in json.loads(memory.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _notices(metadata: Metadata) -> list[str]:
    notices, missing = list(metadata.doubts), metadata.missing
    if needed := [name for name in missing if name in NEEDED_BY_DANDI]:
        notices.append(f"DANDI refuses it until the study gives the {', '.join(needed)}.")
    if "session_start" in missing:
        notices.append("Its date is unknown, and reads 1970 until the study gives a session_start.")
    if rest := [name for name in missing if name not in (*NEEDED_BY_DANDI, "session_start")]:
        notices.append(f"Written as unknown, since the study does not give it: {', '.join(rest)}.")
    return notices
