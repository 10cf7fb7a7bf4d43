import numpy as np
import pytest

from streamtick.market.grid import infer_tick_size
from streamtick.ticks import check_tick_size

NONE = np.array([])


def walk(tick_size, start=10_000, count=2000, seed=1):
    return (start + np.cumsum(np.random.default_rng(seed).integers(-2, 3, count))) * tick_size


@pytest.mark.parametrize(
    "tick_size", [1e-8, 1e-5, 0.0005, 0.005, 0.01, 0.02, 0.05, 0.25, 1 / 8, 1 / 32, 1 / 128, 1, 5, 1000]
)
def test_usual_grids_are_found_despite_float_noise(tick_size):
    for prices in (
        walk(tick_size),
        walk(tick_size).astype(np.float32).astype(float),
        walk(tick_size, start=0),
    ):
        assert infer_tick_size(prices, NONE) == infer_tick_size(NONE, prices) == tick_size


@pytest.mark.parametrize("share", [0.01, 0.2, 0.4])
def test_sub_penny_prints_do_not_make_the_grid_finer(share):
    random = np.random.default_rng(2)
    improvements = random.choice([0.005, 0.0001, -0.0001, 0.0012, -0.003], 2000) * (
        random.random(2000) < share
    )
    assert infer_tick_size(walk(0.01) + improvements, NONE) == 0.01


def test_quotes_outrank_trades_at_the_midpoint():
    assert infer_tick_size(walk(0.005, start=20_000), walk(0.01)) == 0.01


@pytest.mark.parametrize("cut", [np.floor, np.rint])
def test_eighths_cut_to_two_decimals(cut):
    assert infer_tick_size(NONE, cut(walk(0.125, start=900) * 100) / 100) == 0.125


def test_a_pegged_price_keeps_its_fine_grid():
    prices = np.repeat([0.9998, 0.9999, 1.0, 1.0001, 1.0002], [3, 20, 5000, 20, 3])
    assert infer_tick_size(prices, NONE) == infer_tick_size(NONE, prices) == 0.0001


def test_a_taste_for_round_prices_does_not_make_the_grid_coarser():
    prices = walk(0.01) * 1.0
    prices[::2] = prices[::2].round(1)
    assert infer_tick_size(prices, NONE) == 0.01


def test_a_few_prices_never_give_too_coarse_a_grid_by_luck():
    assert {infer_tick_size(walk(0.01, start=18_152, count=12, seed=seed), NONE) for seed in range(200)} == {
        0.01
    }


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ([], 1),
        ([181.52], 0.01),
        ([0.1 + 0.2], 0.1),
        ([1.00001], 1e-5),
        ([4500.0], 1),
        ([np.nan, np.inf, 0], 1),
    ],
)
def test_one_price_or_none(prices, expected):
    assert infer_tick_size(np.array(prices, float), NONE) == expected


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1, 1e14, 1e300])
def test_prices_on_no_grid_still_get_a_usable_answer(scale):
    tick_size = infer_tick_size(scale * np.random.default_rng(1).uniform(1, 2, 500), NONE)
    check_tick_size(tick_size)
    assert scale == 1e-300 or tick_size <= scale / 1000
