"""What a net learns from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.volume import Floats


@dataclass(frozen=True, eq=False)
class Example:
    planes: Floats  # (c, y, x), as the net sees them
    target: Floats  # (y, x), 0 to 1
    weight: Floats  # of the same shape; 0 where nobody has said what is there


Source = Callable[[np.random.Generator], Example]


def mixture(shares: Sequence[tuple[float, Source]]) -> Source:
    chances = np.array([share for share, _ in shares]) / sum(share for share, _ in shares)
    return lambda rng: shares[rng.choice(len(shares), p=chances)][1](rng)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
