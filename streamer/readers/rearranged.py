"""A stack whose planes are picked from other stacks."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from algorithms.volume import Integers, Pixels
from streamer.readers.recording import Proof, StoredPixels


@dataclass(frozen=True, eq=False)
class Rearranged:
    stacks: Sequence[StoredPixels]
    picks: Integers  # (c, z, repeat, 3): the stack, its channel and its slice
    averaged: bool = False  # float32 even without repeats, like the other stacks of its run

    def digest(self) -> str:
        digests = "".join(stack.digest() for stack in self.stacks)
        return hashlib.sha256(digests.encode() + self.picks.astype("<i8").tobytes()).hexdigest()[
            :24
        ]

    def proof(self, allow_blank: bool) -> Proof:
        return min(stack.proof(allow_blank) for stack in self.stacks)

    def frames(self, channel: int, z: int) -> Pixels:
        picks = self.picks[channel, z].tolist()
        return np.concatenate([self.stacks[at].frames(c, plane) for at, c, plane in picks])

    def read(self) -> Pixels:
        """One of the other stacks is in memory at a time."""
        *shape, repeats, _ = self.picks.shape
        total = None
        for at, stack in enumerate(self.stacks):
            pixels = stack.read()
            if total is None:
                dtype = np.float32 if self.averaged else pixels.dtype
                total = np.zeros((*shape, *pixels.shape[2:]), dtype)
            for c, z, repeat in np.argwhere(self.picks[..., 0] == at).tolist():
                total[c, z] += pixels[tuple(self.picks[c, z, repeat, 1:])]
        assert total is not None
        return total / np.float32(repeats) if self.averaged else total
