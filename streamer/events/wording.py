"""Each event as a line that a biologist can read, for the log and for `tail`."""

from collections.abc import Mapping
from typing import Any

Fields = Mapping[str, Any]
_EDITS = {
    "confirm": "confirmed spine {track_id}",
    "reject": "rejected spine {track_id}",
    "add": "added spine {track_id}",
    "join": "joined spines {track_id} and {other_track_id}",
    "split": "split spine {track_id}",
    "exclude_dendrite": "excluded dendrite {dendrite_id}",
    "exclude_stack": "excluded the stack",
    "cannot_tell": "left the place of spine {track_id} out, as it cannot be told",
    "tag": "tagged spine {track_id} as {tag}",
    "choose": "chose dendrite {dendrite_id}, or a stretch of it",
    "draw_dendrite": "drew a dendrite",
    "align": "matched a spine in two stacks",
    "use_stack": "forced the stack into use",
    "use_attempt": "chose this attempt at the visit",
    "count_as_visit": "made the stack a visit of its own",
}
_POSITION_CHANGES = {
    "renamed": "renamed to {other_position}",
    "moved": "{count} of its stacks moved to {other_position}",
    "removed": "removed; its images and tracks are kept",
    "restored": "restored",
    "corrected": "{count} of its stacks analysed again with another scale or channel",
}


def describe(event: Fields) -> str:
    match event["type"]:
        case "stack.ingested":
            text = f"stored {event['source']}"
        case "stack.rejected":
            verdict = "Incomplete" if event["incomplete"] else "Refused"
            return printable(f"{verdict}: {event['source']}. {event['cause']} {event['fix']}")
        case "stack.analysed":
            return printable(_analysed(event))
        case "snapshot.located":
            return printable(f"{event['source']} {sighting_in_words(event)}")
        case "tracks.relinked":
            text = _relinked(event)
        case "tracks.edited":
            text = f"{'undid ' * event['undo']}edit {event['edit']}: {edit_in_words(event)}"
            text += f". {event['note']}" if event.get("note") else ""
        case "position.changed":
            text = _POSITION_CHANGES[event["action"]].format(count=len(event["sources"]), **event)
        case "spine.revised":
            before, after = (event[name] or "nothing" for name in ("previous_status", "status"))
            text = f"spine {event['track_id']} revised: {before} -> {after}"
        case kind if kind.startswith("spine."):
            text = f"spine {event['track_id']} {event['status']}{_where(event)}"
            if (
                event["status"] in ("formed", "reappeared", "lost")
                and event.get("counted") is False
            ):
                text += ", not counted"
        case kind:
            text = kind
    when = "" if event["t"] is None else f" t={event['t']}"
    return printable(f"{event['position']}{when}: {text}")


def edit_in_words(event: Fields) -> str:
    if event["action"] == "tag" and not event.get("tag"):
        return f"took the tag off spine {event['track_id']}"
    if event["action"] == "sign_off":
        what = "scored dendrite a second time" if event.get("second") else "signed dendrite off"
        return f"{event.get('scorer') or 'a person'} {what}"
    return _EDITS.get(event["action"], "{action}, which needs a later release").format_map(event)


def sighting_in_words(event: Fields) -> str:
    """What follows a snapshot's name."""
    if not event["found"]:
        text = (
            "shows none of the positions for certain. Try a plane with spines in focus, a lower "
            "zoom or a coarse stack."
        )
    else:
        text = (
            "shows {position}: its centre is at x {x_um:z.1f}, y {y_um:z.1f}, z {z_um:z.1f} um of "
            "the first good stack, turned by {rotation_deg:+z.1f} degrees. To bring the field "
            "back, {move}."
        ).format(**event, move=_move(event))
    if others := event["also_shows"]:
        text += f" It also shows {', '.join(others)}."
    if "image" in event and not event["image"]:
        text += " It may be a time point, so it is analysed too."
    return " ".join([text, *event["warnings"]])


def _move(event: Fields) -> str:
    moves = ((axis, event.get(f"move_{axis}_um")) for axis in "xyz")
    return "move {} um".format(", ".join(f"{a} {um:+z.1f}" for a, um in moves if um is not None))


def printable(text: str) -> str:
    """File names must not move the cursor or fake a line of the log."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _where(event: Fields) -> str:
    x, y, z, confidence = (event[name] for name in ("x_um", "y_um", "z_um", "confidence"))
    if None in (x, y, z, confidence):
        return ""
    return f" at x {x:.1f}, y {y:.1f}, z {z:.1f} um (confidence {confidence:.2f})"


def gains_and_losses(formed: int | None, lost: int | None) -> str:
    return "gains and losses unknown" if lost is None else f"{formed} formed, {lost} lost"


def _analysed(event: Fields) -> str:
    revised = ", revised" if event["revised"] else ""
    heading = f"{event['position']} t={event['t']} ({event['source']}{revised}):"
    if event["flag"]:
        return " ".join([heading, "not used, so no spine counts as lost.", *_advice(event)])
    text = f"{event['spines']} spines on {event['dendrite_length_um']:.0f} um of dendrite"
    if event["density_per_um"] is not None:
        text += f" ({event['density_per_um']:.2f}/um)"
    if event["t"] > 0:
        text += f"; {gains_and_losses(event['formed'], event['lost'])}"
        optional = {
            "reappeared": event["reappeared"],
            "came into view": event["found"],
            "out of view": len(event["out_of_view"]),
            "came or went uncounted": event.get("uncounted"),
        }
        text += "".join(f", {count} {what}" for what, count in optional.items() if count)
    if event["revised"]:
        return f"{heading} {text}."
    rig = [event[name] for name in ("drift_x_um", "drift_y_um", "drift_z_um", "relative_signal")]
    if event["t"] > 0 and None not in rig:
        text += "; drift x {:+z.1f}, y {:+z.1f}, z {:+z.1f} um; signal {:.0%}".format(*rig)
        text += f"; {_move(event)}" if event.get("move_x_um") is not None else ""
    return " ".join([heading, f"{text}.", *_advice(event)])


def _advice(event: Fields) -> list[str]:
    """The verdict and its reason, then the warnings that the reason does not hold."""
    if not event.get("advice"):
        return list(event["warnings"])
    reason, judged = event["advice_reason"], event["dendrite_judged"]
    verdict = "RETAKE" if event["advice"] == "retake" else "Keep"
    share = "" if judged is None else f" ({judged:.0%} of the dendrite can be judged)"
    return [f"{verdict}{share}: {reason}", *(w for w in event["warnings"] if w not in reason)]


def _relinked(event: Fields) -> str:
    action = "back to" if event["undo"] else "re-linked as"
    version = f"version {event['version']}" if event["version"] else "the live tracks"
    totals = ", ".join(
        f"{name} {event[f'previous_{name}']} -> {event[name]}"
        for name in ("tracks", "gained", "lost")
    )
    return (
        f"{action} {version}: {totals}; "
        f"{event['revised']} entries revised over {event['time_points']} time points."
    )
