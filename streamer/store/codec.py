"""Frozen dataclasses to bytes and back: compressed JSON, with exact floats and no pickle.

The type hints steer decoding. A stored field that the class does not know is passed over: another
release wrote it. Classes can grow without a migration, by a default or by metadata:

    stored_as   the name under which a renamed field is stored; None for one that is not stored
    if_absent   works out a field that older data lacks, from a dictionary of the others
"""

import base64
import dataclasses
import json
import zlib
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from streamer.errors import SpinestreamError

T = TypeVar("T")
Decoder = Callable[[Any], Any]


class DamagedResultError(SpinestreamError):
    """A stored result cannot be decoded."""


def damaged(error: Exception) -> DamagedResultError:
    fix = "`spinestream relink`, `run` or `watch` works it out again from its image."
    return DamagedResultError("experiment.sqlite", f"A stored result is damaged ({error}).", fix)


def encode(value: Any, *, omit: tuple[str, ...] = ()) -> bytes:
    return _packed({name: field for name, field in _plain(value).items() if name not in omit})


def decode(kind: type[T], data: bytes, **omitted: Any) -> T:
    try:
        return kind(**_decode_fields(kind, stored_fields(data)), **omitted)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise damaged(error) from error


def encode_over(value: Any, stored: bytes) -> bytes:
    """A changed copy of what is `stored`, which keeps the fields that its class does not know."""
    return _packed(_merged(stored_fields(encode(value)), stored_fields(stored)))


def stored_fields(data: bytes) -> dict[str, Any]:
    """As JSON gives them, whether or not a class knows them."""
    try:
        return dict(json.loads(zlib.decompress(data)))
    except (zlib.error, ValueError, TypeError) as error:
        raise damaged(error) from error


def is_whole(data: bytes) -> bool:
    """By its checksum, which is far quicker than decoding it."""
    try:
        zlib.decompress(data)
    except zlib.error:
        return False
    return True


def _packed(fields: dict[str, Any]) -> bytes:
    return zlib.compress(json.dumps(fields, default=_plain, separators=(",", ":")).encode(), 1)


def _merged(new: Any, old: Any) -> Any:
    if isinstance(new, dict) and isinstance(old, dict):
        return old | {name: _merged(value, old.get(name)) for name, value in new.items()}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(_merged, new, old))
    return new


def _plain(value: Any) -> Any:
    if names := _field_names(value.__class__):
        return {stored_as: getattr(value, name) for stored_as, name in names.items()}
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        data = base64.b64encode(value.tobytes()).decode("ascii")
        return {"dtype": value.dtype.str, "shape": value.shape, "base64": data}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot store a {type(value).__name__}")


@cache
def _field_names(kind: type) -> dict[str, str]:
    """By the names under which they are stored."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {f.metadata.get("stored_as", f.name): f.name for f in fields if f.init}
    return {stored_as: name for stored_as, name in names.items() if stored_as}


def _decode_fields(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    names, decoders = _field_names(kind), _field_decoders(kind)
    values = {
        names[name]: decoder(value) if (decoder := decoders[names[name]]) else value
        for name, value in stored.items()
        if name in names
    }
    for field in dataclasses.fields(kind) if len(values) < len(names) else ():
        if field.name not in values and "if_absent" in field.metadata:
            values[field.name] = field.metadata["if_absent"](values)
    return values


@cache
def _field_decoders(kind: type) -> dict[str, Decoder | None]:
    return {name: _decoder(hint) for name, hint in get_type_hints(kind).items()}


def _decoder(hint: Any) -> Decoder | None:
    """None where JSON gives the value itself, which spares most of the calls."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in (bool, int, float, str) or origin is Literal:
        return None
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return lambda stored: hint(**_decode_fields(hint, stored))
    if origin in (Union, UnionType):
        (present,) = (_decoder(option) for option in arguments if option is not NoneType)
        return present and (lambda stored: None if stored is None else present(stored))
    if origin is tuple:
        return _tuple_decoder(arguments)
    if origin is list:
        item = _decoder(arguments[0]) or _leaf
        return lambda stored: list(map(item, stored))
    if origin is dict:  # JSON's keys are text
        key, item = arguments[0], _decoder(arguments[1]) or _leaf
        return lambda stored: {key(name): item(value) for name, value in stored.items()}
    return _leaf


def _tuple_decoder(hints: tuple[Any, ...]) -> Decoder:
    items = [_decoder(hint) for hint in hints if hint is not Ellipsis]
    if not any(items):
        return tuple
    each = [item or _leaf for item in items]
    if hints[-1] is Ellipsis:
        return lambda stored: tuple(map(each[0], stored))
    return lambda stored: tuple(item(one) for item, one in zip(each, stored, strict=True))


def _leaf(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    data = bytearray(base64.b64decode(stored["base64"]))
    return np.frombuffer(data, stored["dtype"]).reshape(stored["shape"])
