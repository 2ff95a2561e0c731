from dataclasses import dataclass, field

import numpy as np
import pytest

from algorithms.volume import Floats, Point
from streamer.store.codec import DamagedResultError, decode, encode, encode_over


@dataclass(frozen=True)
class Leaf:
    place: Point
    values: Floats


@dataclass(frozen=True)
class Tree:
    leaves: tuple[Leaf, ...]
    best: Leaf | None
    ratios: tuple[float | None, ...]


@dataclass(frozen=True)
class LaterTree:
    ratios: tuple[float | None, ...]
    height: int = 7


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "?", ">u2"])
@pytest.mark.parametrize("shape", [(0, 3), (4, 3)])
def test_values_come_back_exactly(dtype, shape):
    values = (100 * np.random.default_rng(0).random(shape)).astype(dtype).T
    leaf = Leaf((0.1 + 0.2, np.float32(1 / 3), float("inf")), values)
    tree = decode(Tree, encode(Tree((leaf,), None, (None, np.float64(1e-300)))))
    assert (tree.best, tree.ratios) == (None, (None, 1e-300))
    assert tree.leaves[0].place == leaf.place
    np.testing.assert_array_equal(tree.leaves[0].values, values, strict=True)


def test_a_class_may_gain_a_field():
    assert decode(LaterTree, encode(LaterTree((0.5,), 3), omit=("height",))) == LaterTree((0.5,), 7)


def test_a_renamed_field_is_stored_under_its_old_name():
    @dataclass(frozen=True)
    class Renamed:
        shares: tuple[float | None, ...] = field(metadata={"stored_as": "ratios"})
        height: int = 7

    assert decode(Renamed, encode(LaterTree((0.5,), 3))) == Renamed((0.5,), 3)
    assert encode(Renamed((0.5,), 3)) == encode(LaterTree((0.5,), 3))


def test_a_field_that_the_class_does_not_know_is_passed_over_and_kept():
    @dataclass(frozen=True)
    class EarlierLeaf:
        place: Point

    @dataclass(frozen=True)
    class EarlierTree:
        leaves: tuple[EarlierLeaf, ...]

    data = encode(Tree((Leaf((1, 2, 3), np.ones(2)),), None, (0.5,)))
    assert decode(EarlierTree, data) == EarlierTree((EarlierLeaf((1, 2, 3)),))
    tree = decode(Tree, encode_over(EarlierTree((EarlierLeaf((4, 5, 6)),)), data))
    (leaf,) = tree.leaves
    assert (leaf.place, leaf.values.tolist(), tree.ratios) == ((4, 5, 6), [1, 1], (0.5,))


def test_a_missing_field_is_damage():
    with pytest.raises(DamagedResultError, match="leaves"):
        decode(Tree, encode(LaterTree((0.5,))))


def test_an_omitted_field_is_given_back_on_decoding():
    data = encode(LaterTree((1.0,), 3), omit=("height",))
    assert decode(LaterTree, data, height=9) == LaterTree((1.0,), 9)


def test_objects_are_refused():
    with pytest.raises(TypeError, match="cannot store"):
        encode(Leaf((0, 0, 0), np.array([object()])))
