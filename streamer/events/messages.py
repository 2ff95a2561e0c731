"""Every message that the service publishes, field by field."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from algorithms.model.edit import Action
from algorithms.model.observation import ShapeClass
from algorithms.model.time_point import Flag

SCHEMA_VERSION: Literal[1] = 1

RowStatus = Literal["found", "formed", "observed", "reappeared", "lost"]
Reason = Literal["hindsight", "reordered", "relink", "undo", "edit"]
PositionAction = Literal["renamed", "moved", "removed", "restored", "corrected"]


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Message(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )

    schema_version: Literal[1] = Field(default=SCHEMA_VERSION, serialization_alias="schema")
    """Fields and types may be added within a version; none is removed or changed."""
    seq: int = 0
    """Counts from 1 without holes, across restarts."""
    type: str
    time: str = ""
    """When it was stored: ISO 8601, in UTC."""
    experiment: str = ""
    """The experiment's id. It stays when the folder is moved."""

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True)


class Event(Message):
    """`seq`, `time` and `experiment` are filled in as it is stored."""

    position: str
    """The field of view."""
    t: int | None
    """The time point, from 0; null if the event concerns no single one."""


class Heartbeat(Message):
    """Sent every second and not stored. Its `seq` is that of the newest event."""

    type: Literal["heartbeat"] = "heartbeat"


class StackIngested(Event):
    """A stack is stored as OME-Zarr."""

    type: Literal["stack.ingested"] = "stack.ingested"
    t: int
    """Its place among the stacks known so far. `stack.analysed` has the last word."""
    source: str
    """The file, below the incoming folder; then `#part` if it holds several stacks."""
    image: str
    """The OME-Zarr image, below the experiment folder."""
    acquired: str | None
    """ISO 8601, without a zone if the file gives none."""
    sizes: dict[str, int]
    """C, Z, Y and X."""
    dtype: str
    voxel_um: dict[str, float]
    """z, y and x."""
    checksum: str
    """SHA-256 of the pixels."""
    warnings: list[str]
    """What had to be assumed, such as the z step."""


class StackRejected(Event):
    """A stack was refused. It is tried again when its file changes, and at each start."""

    type: Literal["stack.rejected"] = "stack.rejected"
    source: str
    cause: str
    fix: str
    """What to do about it."""
    incomplete: bool
    """It stopped short, and may yet finish."""


class StackAnalysed(Event):
    """The last event of a time point. It is sent again whenever that time point changes.

    A flagged stack says nothing about the spines, so its counts and rig report are null.
    """

    type: Literal["stack.analysed"] = "stack.analysed"
    t: int
    """The time point, from 0."""
    revised: bool = False
    """This stack was reported before."""
    source: str
    acquired: str | None
    flag: Flag | None
    """Why the stack is not used. Links pass across it."""
    spines: int | None = None
    """Present at this time point."""
    found: int | None = None
    formed: int | None = None
    """This and the next two count only places in view at both ends, as dynamics.csv does. They are
    null if no place could be counted, as across a change of detector."""
    reappeared: int | None = None
    lost: int | None = None
    dendrites: int | None = None
    dendrite_length_um: float | None = None
    density_per_um: float | None = None
    drift_x_um: float | None = None
    """How far the tissue has moved in the image since the first good stack."""
    drift_y_um: float | None = None
    drift_z_um: float | None = None
    rotation_deg: float | None = None
    relative_signal: float | None = None
    """The shafts' brightness over that in the first good stack."""
    dendrite_out_of_view: float | None = None
    """The share of the first good stack's dendrite that is now outside the volume."""
    signal: float | None
    """The shafts' brightness less the background, in grey levels."""
    noise: float | None
    """The standard deviation of one pixel on the shaft, in grey levels."""
    sharpness: float | None
    """The contrast of spine-sized detail. Defocus lowers it."""
    saturated_fraction: float | None
    """Of the points on the dendrites' centre lines."""
    channel: int
    """The cell fill in which spines were detected, from 1."""
    image: str
    """The OME-Zarr image, below the experiment folder."""
    labels: str
    """The label image, below the experiment folder."""
    out_of_view: list[int] = []
    """Tracks whose place cannot be seen. They are not lost, and have no row here."""
    warnings: list[str]
    """What the person at the rig could correct."""
    uncounted: int | None = None
    """Spines that came or went at a place that was not in view at both ends of the interval."""
    move_x_um: float | None = None
    """What to add to the stage's x to bring the field back to where the first good stack had it.
    The axes are those of the `[stage]` settings. Null if no move is known."""
    move_y_um: float | None = None
    move_z_um: float | None = None
    advice: Literal["keep", "retake"] | None = None
    """For the person at the rig. A stack to be retaken is still used, unless it has a flag. This
    and the next two are null in the events of earlier releases."""
    advice_reason: str | None = None
    """Sentences that name the cause, the segments that it spoils, and what to do."""
    dendrite_judged: float | None = None
    """The share of the first good stack's dendrite that is in view here, and not poor."""


class SnapshotLocated(Event):
    """A snapshot was sought among the positions. `position` is empty if it shows none of them."""

    type: Literal["snapshot.located"] = "snapshot.located"
    source: str
    acquired: str | None
    found: bool
    x_um: float | None
    """The snapshot's centre, in the position's first good stack."""
    y_um: float | None
    z_um: float | None
    rotation_deg: float | None
    """How far the tissue is turned in the snapshot, from the x axis toward the y axis."""
    move_x_um: float | None
    """What to add to the stage's x to bring the middle of that stack to the snapshot's centre."""
    move_y_um: float | None
    move_z_um: float | None
    also_shows: list[str]
    """Other positions that it overlaps, and whose middles are further off."""
    image: str | None
    """Its OME-Zarr image. Null if it may be a time point instead, and is analysed as one."""
    checksum: str
    """SHA-256 of the pixels."""
    warnings: list[str]


class TracksRelinked(Event):
    """Ends a re-link or its undo. The `spine.revised` events before it hold every change."""

    type: Literal["tracks.relinked"] = "tracks.relinked"
    version: int
    """The version now in force: 0 is the live one."""
    previous_version: int
    undo: bool
    time_points: int
    revised: int
    """The number of rows that changed."""
    tracks: int
    previous_tracks: int
    gained: int
    """Formed and reappeared, over the whole series."""
    previous_gained: int
    lost: int
    previous_lost: int


class TracksEdited(Event):
    """Ends a person's edit or its undo. The `spine.revised` events before it hold every change.

    Its `t` and its ids are those that were on show when the edit was made.
    """

    type: Literal["tracks.edited"] = "tracks.edited"
    edit: int
    """Counts from 1 within the experiment."""
    action: Action
    undo: bool = False
    track_id: int | None = None
    other_track_id: int | None = None
    """The second track of a join."""
    dendrite_id: int | None = None
    """The segment that was excluded or chosen."""
    revised: int = 0
    """The number of rows that changed."""
    tag: str | None = None
    """The tag that was given; empty if one was taken away."""
    blind: bool = False
    """It was made in the blind review."""
    note: str | None = None
    """What else the person was told, such as which later edits were undone with it."""
    scorer: str | None = None
    """Who gave a sign-off."""
    second: bool = False
    """That sign-off is a second scorer's, and changes no track."""


class PositionChanged(Event):
    """A position was renamed or removed, or stacks left it or were analysed anew.

    The events that follow revise its rows, and those of `other_position`. Forget each of the two
    positions' time points from its number of stacks on.
    """

    type: Literal["position.changed"] = "position.changed"
    action: PositionAction
    stacks: int
    """How many the position has now."""
    other_position: str | None = None
    """Its new name, or where the stacks went."""
    other_stacks: int | None = None
    sources: list[str]
    """The stacks concerned."""


class SpineEvent(Event):
    """The fields after `position` and `t` are the columns of spines.csv, in order.

    Places are in the stack's own frame. Measurements are null for a lost spine.
    """

    model_config = ConfigDict(
        extra="allow",
        json_schema_extra={
            "patternProperties": {
                "^(relative_)?brightness_ch[0-9]+$": {
                    "type": ["number", "null"],
                    "description": "The same two measurements in each channel, counted from 1.",
                }
            }
        },
    )

    t: int
    """The time point, from 0."""
    track_id: int
    """The spine's identity over time, from 1 within a position."""
    x_um: float | None = None
    """The centre of the head; for a lost spine, where it was expected."""
    y_um: float | None = None
    z_um: float | None = None
    status: RowStatus | None = None
    """Null only in a `spine.revised` that deletes the row."""
    confidence: float | None = None
    """In the status, from 0 to 1."""
    reviewed: bool | None = None
    """A person made or confirmed this verdict, so its confidence is 1."""
    detection_confidence: float | None = None
    """The detector's, from 0 to 1. Under 0.5, the spine counts because its track supports it.
    Null for a spine that a person added."""
    label: int | None = None
    """The spine's value in the stack's label image; null for a weak or an added one."""
    dendrite_id: int | None = None
    """Its segment of dendrite, which keeps this id over time."""
    along_um: float | None = None
    """The distance of the base along the stretch of that segment which this stack shows."""
    tip_x_um: float | None = None
    tip_y_um: float | None = None
    tip_z_um: float | None = None
    base_x_um: float | None = None
    """Where the spine leaves the surface of the shaft."""
    base_y_um: float | None = None
    base_z_um: float | None = None
    length_um: float | None = None
    head_width_um: float | None = None
    neck_width_um: float | None = None
    """Null where the neck is not resolved."""
    neck_length_um: float | None = None
    area_um2: float | None = None
    perimeter_um: float | None = None
    volume_um3: float | None = None
    shape: ShapeClass | None = None
    saturated: bool | None = None
    """The head reached the detector's limit, so its brightness reads low."""
    brightness: float | None = None
    """The head's light through depth, in grey levels of the cell fill on a disc 1 um across."""
    relative_brightness: float | None = None
    """That brightness over the nearby shaft's."""
    counted: bool | None = None
    """Its place was in view here and in the good stack before, so it enters the interval's gains,
    losses and turnover."""
    tag: str | None = None
    """A person's word for its track, such as `stimulated`."""


class SpineFound(SpineEvent):
    """Present when its stretch of dendrite is first seen: not a gain."""

    type: Literal["spine.found"] = "spine.found"


class SpineFormed(SpineEvent):
    """Gained, on a stretch of dendrite that was seen without it."""

    type: Literal["spine.formed"] = "spine.formed"


class SpineObserved(SpineEvent):
    """Still there, with new measurements."""

    type: Literal["spine.observed"] = "spine.observed"


class SpineLost(SpineEvent):
    """Gone, though its place is in view."""

    type: Literal["spine.lost"] = "spine.lost"


class SpineReappeared(SpineEvent):
    """Back under its old id, after it was lost."""

    type: Literal["spine.reappeared"] = "spine.reappeared"


class SpineRevised(SpineEvent):
    """Replaces what was said of this row. A null `status` deletes it."""

    type: Literal["spine.revised"] = "spine.revised"
    previous_status: RowStatus | None
    """Null if the row did not exist."""
    reason: Reason
    """A later stack's evidence; a stack that came late, was replaced, mended or moved; a re-link;
    its undo; a person's edit, or its undo."""
