"""What a net learns from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.volume import Floats

_POOL = 1000  # examples, so that one seldom comes twice in a batch


@dataclass(frozen=True, eq=False)
class Example:
    planes: Floats  # (c, y, x), as the net sees them
    target: Floats  # (y, x) or (map, y, x), 0 to 1
    weight: Floats  # of the same shape; 0 where nobody has said what is there


Source = Callable[[np.random.Generator], Example]


def mixture(shares: Sequence[tuple[float, Source]]) -> Source:
    chances = np.array([share for share, _ in shares]) / sum(share for share, _ in shares)
    return lambda rng: shares[rng.choice(len(shares), p=chances)][1](rng)


def reused(source: Source, times: int) -> Source:
    """Each example about so many times, mirrored: making one takes longer than learning from it."""
    pool: list[Example] = []

    def example(rng: np.random.Generator) -> Example:
        if len(pool) < _POOL:
            pool.append(source(rng))
            return pool[-1]
        number = rng.integers(_POOL)
        if rng.random() < 1 / times:
            pool[number] = source(rng)
        old, (y, x) = pool[number], rng.choice([-1, 1], 2)
        return Example(*(part[..., ::y, ::x] for part in (old.planes, old.target, old.weight)))

    return example


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
