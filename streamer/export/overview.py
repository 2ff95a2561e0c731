"""The state of an experiment at a glance."""

import shutil
from pathlib import Path
from typing import Any

from streamer.events.messages import Message
from streamer.events.rows import summarise
from streamer.store.catalogue import Catalogue
from streamer.store.folder import has_writer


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


def _position(catalogue: Catalogue, position: str) -> dict[str, Any]:
    version = catalogue.tracks.current(position)
    count = len(catalogue.tracks.stacks(version))
    newest = None
    if count:
        (point,) = catalogue.tracks.time_points(version, count - 1)
        newest = summarise(count - 1, point).model_dump(exclude=set(Message.model_fields))
    return {
        "position": position,
        "stacks": len(catalogue.stacks.of_position(position)),
        "time_points": count,
        "version": version.number if version else 0,
        "newest": newest,
    }
