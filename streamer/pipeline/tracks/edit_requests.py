"""The edits that a person may ask for."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

Index = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Micrometres = Annotated[float, Field(allow_inf_nan=False, ge=-1e6, le=1e6, strict=True)]
Scorer = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60, pattern=r"^\PC*$")
]


class _Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    position: str
    seen_seq: Index | None = None  # refused if ids or time points have changed since this event
    blind: bool = False  # the person saw neither the position, nor its group, nor the date
    # A request that is sent again with the same key, as after a lost answer, is made only once.
    key: Annotated[str, StringConstraints(max_length=100, pattern=r"^[ -~]+$")] | None = None


class OfSighting(_Request):
    action: Literal["confirm", "split", "cannot_tell"]
    t: Index
    track_id: Index


class Reject(_Request):
    action: Literal["reject"]
    t: Index | None = None  # the whole track if None
    track_id: Index


class Add(_Request):
    action: Literal["add"]
    t: Index
    x_um: Micrometres
    y_um: Micrometres
    z_um: Micrometres | None = None  # sought beside the nearest dendrite if None
    track_id: Index | None = None  # the track that it belongs to, if the person knows


class Join(_Request):
    action: Literal["join"]
    t: Index
    track_id: Index
    other_t: Index
    other_track_id: Index


class ExcludeDendrite(_Request):
    action: Literal["exclude_dendrite"]
    t: Index
    dendrite_id: Index


class Tag(_Request):
    action: Literal["tag"]
    t: Index
    track_id: Index
    tag: Annotated[
        str, StringConstraints(strip_whitespace=True, max_length=60, pattern=r"^\PC*$")
    ]  # "" for none


class Click(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    x_um: Micrometres
    y_um: Micrometres
    z_um: Micrometres | None = None  # sought in the image if None


class Choose(_Request):
    action: Literal["choose"]
    t: Index
    dendrite_id: Index
    ends: tuple[Click, Click] | None = None  # of a stretch; the whole segment if None


class DrawDendrite(_Request):
    action: Literal["draw_dendrite"]
    t: Index
    points: Annotated[list[Click], Field(min_length=2, max_length=200)]


class Align(_Request):
    action: Literal["align"]
    t: Index
    place: Click
    other_t: Index
    other_place: Click


class OfStack(_Request):
    action: Literal["exclude_stack", "use_stack", "use_attempt", "count_as_visit"]
    t: Index


class Seen(Click):
    t: Index


class Site(BaseModel):
    """One spine through the visits. It is absent at those of its stretch that are not named."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    present: Annotated[list[Seen], Field(min_length=1)]  # its head
    undecidable: list[Index] = []


class Line(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    t: Index
    points: Annotated[list[Click], Field(min_length=2)]


class ScoredStretch(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    lines: Annotated[list[Line], Field(min_length=1)]  # one for each visit that was scored
    sites: list[Site]


class SignOff(_Request):
    action: Literal["sign_off"]
    scorer: Scorer
    stretches: Annotated[list[ScoredStretch], Field(min_length=1)]
    second: bool = False  # a second opinion, which leaves the tracks as they are
    imported: bool = False
    drawn: Annotated[str, Field(max_length=64)] | None = None  # the stretch's key in the plan
    seconds: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None


class Undo(_Request):
    action: Literal["undo"]
    edit: Index


Correction = (
    OfSighting
    | Reject
    | Add
    | Join
    | Tag
    | Choose
    | ExcludeDendrite
    | DrawDendrite
    | Align
    | OfStack
)
NewEdit = Correction | SignOff
EditRequest = Annotated[NewEdit | Undo, Field(discriminator="action")]
