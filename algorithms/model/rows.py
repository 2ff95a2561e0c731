"""Tables: frozen dataclasses whose arrays share their first axis."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from algorithms.volume import Integers, Mask

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Table = TypeVar("Table", bound="DataclassInstance")


def combined(combine: Callable[..., Any], *tables: Table) -> Table:
    """Each array is `combine` of the tables' arrays of that name."""
    columns = {}
    for field in fields(tables[0]):
        parts: list[Any] = [getattr(table, field.name) for table in tables]
        nested = is_dataclass(parts[0])
        columns[field.name] = combined(combine, *parts) if nested else combine(*parts)
    return replace(tables[0], **columns)


def take(table: Table, rows: Any) -> Table:
    return combined(lambda column: column[rows], table)


def join(tables: Sequence[Table]) -> Table:
    return combined(lambda *parts: np.concatenate(parts), *tables)


def put(table: Table, rows: Integers | Mask, other: Table) -> Table:
    """A copy in which these rows are those of `other`."""

    def changed(old: Any, new: Any) -> Any:
        old = old.copy()
        old[rows] = new
        return old

    return combined(changed, table, other)
