import pytest

from algorithms.locating.stage import StageSettings, fit_axes


def test_moves_follow_the_turn_and_the_signs():
    """The stage's x runs down the image, so its y runs to the left, unless its sign is -1."""
    assert StageSettings().move_um((1, 2, 3)) == (1, 2, 3)
    assert StageSettings(90).move_um((1, 2, 3)) == pytest.approx((1, -3, 2))
    assert StageSettings(90, 1, -1, -1).move_um((1, 2, 3)) == pytest.approx((-1, 3, 2))


@pytest.mark.parametrize("rotation_deg", [0, 30, -72.5])
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, -1), (1, -1, 1), (-1, -1, -1)])
def test_two_moves_give_the_axes_and_rule_out_their_mirror_image(rotation_deg, signs):
    true, views = StageSettings(rotation_deg, *signs), [(3, 5, 12), (0, -10, 2)]
    moves, mirrored = [true.move_um(view) for view in views], signs[0] != signs[1]
    assert fit_axes(moves, views, mirrored) == (true, pytest.approx(0, abs=1e-9))
    assert fit_axes(moves, views, not mirrored)[1] > 5


@pytest.mark.parametrize("bad", [{"x_sign": 0}, {"z_sign": 2}, {"rotation_deg": float("nan")}])
def test_bad_settings_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        StageSettings(**bad)
