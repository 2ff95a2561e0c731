"""The JSON Schema of the messages. `python -m streamer.events.schema` prints it."""

import json
from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from streamer.events import messages
from streamer.events.messages import Heartbeat

AnyMessage = Annotated[
    messages.StackIngested
    | messages.StackRejected
    | messages.SpineFound
    | messages.SpineFormed
    | messages.SpineObserved
    | messages.SpineLost
    | messages.SpineReappeared
    | messages.SpineRevised
    | messages.StackAnalysed
    | messages.SnapshotLocated
    | messages.TracksRelinked
    | messages.TracksEdited
    | messages.PositionChanged
    | Heartbeat,
    Field(discriminator="type"),
]


def json_schema() -> dict[str, Any]:
    generated = TypeAdapter(AnyMessage).json_schema(mode="serialization")
    for definition in generated["$defs"].values():
        for field in definition["properties"].values():
            field.pop("title", None)
            field.pop("default", None)
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "spinestream"}
    return header | generated


def schema_text() -> str:
    """One field a line, so that a change shows as a small diff."""
    return _layout(json_schema(), 0) + "\n"


def _layout(value: Any, depth: int) -> str:
    if depth == 4 or not isinstance(value, dict):
        return json.dumps(value)
    indent = "  " * depth
    lines = (f'{indent}  "{key}": {_layout(item, depth + 1)}' for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    print(schema_text(), end="")
