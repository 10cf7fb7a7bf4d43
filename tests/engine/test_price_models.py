"""The other price filters, the extreme signal, and starting from a saved fit."""

import itertools

import numpy as np
import pytest

from streamtick import Config, Engine, InputError
from streamtick.cli.options import EngineOptions
from streamtick.models import DynamicSkellam, Infigarch, LogLaplace, SkellamScale, Trawl, ZipfScale
from streamtick.models.parameters import flatten
from streamtick.ticks import Clock, Gap, Instrument, Trade
from tests.engine.tools import check_finite, feed, new_engine, run
from tests.helpers import QUICK_FITS, at, market

EXTREMES = {"extremes": True, "extreme_bar": "10s", "extreme_first_fit": 60, "extreme_window": 200}


def with_marks(seconds):
    return sorted(
        [*market(seconds=seconds), *(Clock(at(s)) for s in range(0, seconds, 5))], key=lambda m: m.ts
    )


@pytest.mark.parametrize(("name", "kind"), [("skellam", SkellamScale), ("dynamic-skellam", DynamicSkellam)])
def test_a_price_model_publishes_what_its_public_filter_gives(name, kind):
    engine = new_engine(**QUICK_FITS, price_model=name, refit=True, refit_delay=2, calibration=False)
    before, accepted, checked = None, 0, 0
    for message in with_marks(2000):
        for signal in feed(engine, [message]):
            if signal.kind == "price":
                forecast, short, long = engine["A"].price.forecast(), signal.tail(side="short"), signal.tail()
                assert (short.var, short.es, short.breach_prob) == pytest.approx(tuple(forecast.tail(0.99)))
                assert long.breach_prob == pytest.approx(forecast.cdf(-long.var - 1))
                assert (signal.vol, signal.law.family) == (pytest.approx(forecast.std()), name)
                if signal.move is not None and before:
                    assert signal.log_score == pytest.approx(before.update(signal.move))
                    checked += 1
            accepted += signal.kind == "refit" and signal.filter == "price" and signal.accepted
        before = engine["A"].price if "A" in engine else None
    assert type(before) is kind
    assert accepted >= 2
    assert checked > 150


@pytest.mark.parametrize("name", ["skellam", "dynamic-skellam"])
def test_any_price_model_survives_a_still_price_a_jump_and_a_silence(name):
    ticks = [Trade("A", at(5 * i), 10_000.0 if i >= 300 else 1.0) for i in range(600)]
    engine = new_engine(**QUICK_FITS, **EXTREMES, price_model=name, refit=True)
    check_finite(feed(engine, [*ticks, Clock(at(3000))]))
    before = engine["A"].price.state, engine["A"].extreme.state
    check_finite(feed(engine, [Clock(at(9000))]))
    assert (engine["A"].price.state, engine["A"].extreme.state) == before


def test_the_extreme_signal_is_the_public_filters_outlook():
    engine, moves, refits = new_engine(**EXTREMES, refit=True, refit_delay=2, calibration=False), [], 0
    for message in with_marks(3000):
        for signal in feed(engine, [message]):
            refits += signal.kind == "refit" and signal.filter == "extreme" and signal.accepted
            if signal.kind == "extreme":
                moves += [] if signal.move is None else [signal.move]
                outlook = engine["A"].extreme.extreme(signal.sigma)
                assert (signal.probability, signal.flag) == (pytest.approx(outlook.probability), outlook.flag)
                assert signal.threshold == np.ceil(3 * signal.sigma)
                last = signal
    assert refits >= 2
    assert last.sigma == pytest.approx(np.sqrt(np.mean(np.square(moves[-200:]))), rel=0.01)
    assert moves == [s.move for s in run(with_marks(3000), "price")[1:]]


def test_extremes_come_only_when_asked_for_and_go_stale_with_the_rest():
    messages = [*market(seconds=200), Gap("A", at(200))]
    assert run(messages, "extreme") == []
    assert [s.state for s in run(messages, "extreme", extremes=True)] == ["warming"] * 3 + ["stale"]


MODELS = {
    "price": ZipfScale(omega=0.02, beta=0.98, alpha=0.1, nu=7, pi=0.05),
    "activity": Infigarch(beta0=0.25, alpha=0.2, beta=0.5, d=0.4, phi=4),
    "spread": Trawl("negbin", "gamma", dt=5.0, floor=1, m=3.0, p=0.5, H=1.7, alpha=2.0),
    "extreme": LogLaplace(0.25, 0.3, (0.5, 0.3), resolution=1),
}


def test_saved_parameters_are_used_at_once_and_kept():
    engine = new_engine(params=list(MODELS.values()), extremes=True, calibration=False)
    signals = feed(engine, market(seconds=900))
    assert {signal.state for signal in signals if signal.kind != "alert"} == {"ready"}
    for name in ("price", "activity", "extreme"):
        assert flatten(getattr(engine["A"], name).params) == pytest.approx(flatten(MODELS[name].params))
    assert engine["A"].spread.autocorrelation(3) == pytest.approx(MODELS["spread"].autocorrelation(3))
    prices, fresh = [s for s in signals if s.kind == "price"], ZipfScale(**MODELS["price"].params)
    assert fresh.run([s.move for s in prices[1:]]) == pytest.approx([s.log_score for s in prices[1:]])


def test_a_saved_fit_chooses_the_price_model_and_is_not_refitted_on_a_short_sample(tmp_path):
    fit = SkellamScale.fit(SkellamScale(0.05, 0.98, 0.05, 0.1).simulate(1500, seed=1))
    fit.save(tmp_path / "a=b.json")
    (tmp_path / "s.toml").write_text(
        'price_first_fit = 30\nprice_refit_every = 100\n[symbols.A]\nparams = ["a=b.json"]'
    )
    config = Config.from_toml(tmp_path / "s.toml", tick_size=0.01)
    assert (
        config.for_symbol("A").params == EngineOptions(params=[str(tmp_path / "a=b.json")]).to_config().params
    )
    signals = feed(Engine(config), market("AB", seconds=1200))
    assert {(s.symbol, s.law.family) for s in signals if s.kind == "price"} == {
        ("A", "skellam"),
        ("B", "zipf"),
    }
    assert [s.observations for s in signals if (s.symbol, s.kind) == ("A", "refit")] == [100]


def test_a_saved_fit_is_dropped_with_its_tick_size():
    messages = [
        Instrument("A", 0.01),
        *market(seconds=100),
        Instrument("A", 0.05),
        Trade("A", at(101), 100.0),
    ]
    prices = run([*messages, Clock(at(110))], "price", params=[MODELS["price"]], tick_size=None)
    assert [state for state, _ in itertools.groupby(s.state for s in prices)] == ["ready", "warming"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"params": ["missing.json"]}, "cannot read the fit in missing.json"),
        ({"params": [__file__]}, "not a usable saved fit"),
        ({"params": [3]}, "takes saved fits"),
        ({"params": [MODELS["price"]] * 2}, "more than one fit for the price filter"),
        ({"params": [MODELS["price"]], "price_model": "skellam"}, "params has a fit of zipf"),
        ({"params": [MODELS["extreme"]]}, "--extremes"),
        ({"params": [ZipfScale(0, 0.9, [0.1, 0.1], 7, har=[1, 6])]}, "no har"),
        ({"params": [ZipfScale(0, 0.9, 0.1, 7, d=0.4)]}, "no har, d,"),
        ({"params": [LogLaplace(0.2, 0, resolution=1, gamma=1)], "extremes": True}, "no covariates"),
        ({"params": [Infigarch(0.25, 0.2, 0.5, 0.4, lags=50)]}, "activity_lags to be the fit's 50"),
        ({"params": [Trawl("poisson", "exp", 1.0, nu=1.0, lam=1.0)]}, "the negbin basis"),
    ],
)
def test_what_cannot_be_started_from_is_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        Engine(Config(**settings))
