"""How each stack came to its position, so that later stacks can be grouped with it."""

import json
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple
from functools import lru_cache

from streamer.acquisition.member import Member, Sampling, released_origin
from streamer.acquisition.names import Name, Origin
from streamer.readers.recording import Scale
from streamer.store.stacks import acquired_of

_MEMBERS = (
    "SELECT id, key, position, acquired, counter, released, by_person, json"
    " FROM stacks JOIN placements ON stack = id WHERE NOT superseded"
)


class Placements:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def related(self, name: Name) -> list[Member]:
        """The stacks whose position a stack of this name may join, in the order of arrival."""
        condition = (
            "id IN (SELECT stack FROM placements WHERE field = ?"
            " UNION SELECT stack FROM placements WHERE released = ?)"
        )
        return self._select(condition, name.field, name.released)

    def of_position(self, position: str) -> list[Member]:
        return self._select("position = ?", position)

    def everyone(self) -> list[Member]:
        return self._select("1")

    def fields_of(self, position: str) -> list[str]:
        query = "SELECT DISTINCT field FROM stacks JOIN placements ON stack = id WHERE position = ?"
        return [field for (field,) in self._db.execute(query, (position,))]

    def put(self, member: Member) -> None:
        """Its position is not written: `Positions` moves stacks."""
        sampling = member.sampling and astuple(member.sampling)
        text = json.dumps([astuple(member.origin), sampling, member.rescaled, member.stray_from])
        self._db.execute(
            "INSERT INTO placements VALUES (?, ?, ?, ?, NULL, ?) ON CONFLICT DO UPDATE SET"
            " field = excluded.field, released = excluded.released,"
            " by_person = excluded.by_person,"
            " json = excluded.json",
            (member.id, member.field, member.released, member.by_person, text),
        )

    def set_times(self, times: Iterable[tuple[Member, tuple[int, ...], float | None]]) -> None:
        """Each stack's counter, and the time that its name gives."""
        rows = list(times)
        self._db.executemany(
            "UPDATE stacks SET counter = ? WHERE id = ?",
            ((json.dumps(counter), m.id) for m, counter, _ in rows if counter != m.counter),
        )
        self._db.executemany(
            "UPDATE placements SET named_s = ?1 WHERE stack = ?2 AND named_s IS NOT ?1",
            ((named_s, member.id) for member, _, named_s in rows),
        )

    def complete(self, pattern: str | None) -> None:
        """For the stacks of format 1, and those whose row is damaged. They keep their positions."""
        query = "SELECT id, key, position, json FROM stacks LEFT JOIN placements ON stack = id"
        for stack_id, key, position, text in self._db.execute(query).fetchall():
            with suppress(ValueError, TypeError):
                _details(text)
                continue
            origin = released_origin(key, position, pattern)
            self.put(Member(key, origin, None, (), None, position, released=position, id=stack_id))

    def _select(self, condition: str, *values: object) -> list[Member]:
        rows = self._db.execute(f"{_MEMBERS} AND {condition} ORDER BY id", values)
        return list(map(_member, rows))


@lru_cache(maxsize=20_000)  # each new stack reads those of its field
def _member(row: sqlite3.Row) -> Member:
    origin, sampling, rescaled, stray_from = _details(row["json"])
    return Member(
        key=row["key"],
        origin=origin,
        acquired=acquired_of(row),
        counter=tuple(json.loads(row["counter"])),
        sampling=sampling,
        position=row["position"],
        by_person=bool(row["by_person"]),
        released=row["released"],
        id=row["id"],
        rescaled=rescaled,
        stray_from=stray_from,
    )


def _details(text: str) -> tuple[Origin, Sampling | None, tuple[Scale, Scale] | None, str]:
    origin, sampling, rescaled, *more = json.loads(text)
    scales = rescaled and tuple(map(tuple, rescaled))
    return Origin(*origin), sampling and Sampling(*sampling), scales, more[0] if more else ""
