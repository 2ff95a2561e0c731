"""The state of an experiment at a glance."""

import shutil
from pathlib import Path
from typing import Any

from streamer.acquisition.ordering import in_time_order
from streamer.events.messages import Message
from streamer.events.moves import stage_of
from streamer.events.rows import in_stage_axes, summarise
from streamer.store.catalogue import Catalogue
from streamer.store.folder import has_writer
from streamer.store.records import StoredStack
from streamer.store.tracks import decode_observation


def overview(folder: Path) -> dict[str, Any]:
    with Catalogue(folder) as catalogue, catalogue.transaction():
        return {
            "experiment": catalogue.experiment_id,
            "running": has_writer(folder),
            "newest_seq": catalogue.events.newest_seq(),
            "disk_free_bytes": shutil.disk_usage(folder).free,
            "positions": [_position(catalogue, each) for each in catalogue.stacks.positions()],
            "refused": [
                {
                    "source": refusal.key,
                    "position": refusal.position,
                    "cause": refusal.cause,
                    "fix": refusal.fix,
                    "incomplete": refusal.incomplete,
                }
                for refusal in catalogue.sources.refusals()
            ],
        }


def stacks_by_position(folder: Path) -> list[dict[str, Any]]:
    """With the positions that were removed."""
    with Catalogue(folder) as catalogue, catalogue.transaction():
        removed = catalogue.positions.removed()
        return [
            {"position": name, "removed": name in removed, "stacks": _stacks(catalogue, name)}
            for name in sorted(catalogue.positions.taken())
        ]


def _stacks(catalogue: Catalogue, position: str) -> list[dict[str, Any]]:
    version = catalogue.tracks.current(position)
    linked = {each.id: each for each in catalogue.tracks.stacks(version)}
    flags = dict(zip(linked, catalogue.tracks.flags(version), strict=True))
    return [
        {
            "t": t,
            "source": stack.key,
            "acquired": stack.acquired.isoformat() if stack.acquired else None,
            "flag": flags.get(stack.id),
            "channel": linked.get(stack.id, stack).channel + 1,
            "voxel_um": dict(zip("zyx", _voxel_um(catalogue, stack), strict=True)),
        }
        for t, stack in enumerate(in_time_order(catalogue.stacks.of_position(position)))
    ]


def _voxel_um(catalogue: Catalogue, stack: StoredStack) -> list[float]:
    return list(decode_observation(catalogue.stacks.observation(stack)).voxel.zyx_um.tolist())


def _position(catalogue: Catalogue, position: str) -> dict[str, Any]:
    version = catalogue.tracks.current(position)
    count = len(catalogue.tracks.stacks(version))
    newest = None
    if count:
        (point,) = catalogue.tracks.time_points(version, count - 1)
        summary = in_stage_axes(summarise(count - 1, point), stage_of(catalogue))
        newest = summary.model_dump(exclude=set(Message.model_fields))
    return {
        "position": position,
        "stacks": len(catalogue.stacks.of_position(position)),
        "time_points": count,
        "version": version.number if version else 0,
        "newest": newest,
    }
