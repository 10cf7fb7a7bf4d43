"""The shared machinery, on a model simple enough to have answers in closed form."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from streamtick.models import ConvergenceWarning, Fit, ZipfScale, load_fit
from streamtick.models.base import Model


class Alternating(Model):
    """Poisson counts with one mean at even times and another at odd ones."""

    def __init__(self, means):
        self.means, self.time = tuple(means), 0

    params = property(lambda self: {"means": self.means})
    state = property(lambda self: {"time": self.time})
    update = forecast = simulate = None

    def resume(self, state):
        self.time = state["time"]

    def run(self, ys):
        means = np.take(self.means, self.time + np.arange(len(ys)), mode="wrap")
        self.time += len(ys)
        return stats.poisson.logpmf(ys, means)


COUNTS = np.random.default_rng(1).negative_binomial(2, 0.3, (500, 2)).astype(float)
MEANS, ERRORS = COUNTS.mean(axis=0), COUNTS.std(axis=0) / math.sqrt(500)


@pytest.fixture
def fit():
    return Fit(Alternating(MEANS), COUNTS.ravel(), True)


def test_sandwich_errors_are_right_though_the_distribution_is_wrong(fit):
    assert fit.std_errors["means"] == pytest.approx(ERRORS, rel=1e-4)
    assert "means[1]" in fit.summary()


def test_criteria_and_tests_count_only_free_parameters(fit):
    held = Fit(Alternating([MEANS[0], 5]), COUNTS.ravel(), True, fixed=["means[1]"])
    assert (fit.aic, held.bic) == pytest.approx((4 - 2 * fit.loglik, math.log(1000) - 2 * held.loglik))
    assert "fixed" in held.summary()
    ratio = 1000 * (MEANS[1] * math.log(MEANS[1] / 5) - MEANS[1] + 5)
    assert fit.likelihood_ratio(held) == pytest.approx((ratio, stats.chi2.sf(ratio, 1), 1))
    assert fit.wald({"means": (4, 5)}).statistic == pytest.approx(sum(((MEANS - [4, 5]) / ERRORS) ** 2), 1e-3)
    with pytest.raises(ValueError, match="fewer parameters"):
        held.likelihood_ratio(fit)
    with pytest.raises(ValueError, match=r"means\[1\] has none"):
        held.wald({"means[1]": 5})
    with pytest.raises(ValueError, match="must name some of"):
        fit.wald({"mean": 5})


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(ConvergenceWarning, match="Alternating fit did not converge"):
        assert "DID NOT CONVERGE" in Fit(Alternating(MEANS), COUNTS.ravel(), False).summary()


def test_tuples_and_infinities_survive_json(fit, tmp_path):
    geometric = ZipfScale.fit(ZipfScale(0, 0.9, 0.1, math.inf).simulate(500, 1), fixed={"nu": math.inf})
    for saved in (fit, geometric):
        saved.save(tmp_path / "fit.json")
        json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
        loaded = load_fit(tmp_path / "fit.json")
        assert (loaded.params, loaded.filter().state) == (saved.params, saved.filter().state)


# As the first release wrote it. Never edit this: it stands for files that users hold.
VERSION_1 = """{"format": "streamtick-fit", "version": 1, "model": "ZipfScale", "settings": {},
"params": {"omega": 0.02, "beta": 0.98, "alpha": 0.1, "nu": "inf", "pi": 0.05},
"std_errors": {"omega": null, "beta": null, "alpha": 0.02, "nu": null, "pi": null},
"fixed": ["omega", "beta", "nu", "pi"], "nobs": 500, "loglik": -1300.0, "degrees_of_freedom": 1.0,
"is_composite": false, "converged": true, "notes": [], "covariance_names": ["alpha"],
"covariance": [[0.0004]], "state": {"theta": 1.25}}"""


def test_a_file_of_the_first_version_opens(tmp_path):
    (tmp_path / "fit.json").write_text(VERSION_1)
    fit = load_fit(tmp_path / "fit.json")
    assert (fit.filter().theta, fit.filter().nu, fit.std_errors["alpha"]) == (1.25, math.inf, 0.02)
    assert fit.aic == 2602


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "needs a later release"),
        ("streamtick-fit", "other", "its format is 'other'"),
        ("ZipfScale", "Garch", "must be one of .*, got 'Garch'"),
        ("0.98", "1.5", "beta must be in"),
        ('"theta"', '"scale"', "it lacks 'theta'"),
        ('"nobs": 500,', "", "missing required field `nobs`"),
        ("}}", "", "truncated"),
    ],
)
def test_a_damaged_file_says_what_is_wrong(tmp_path, old, new, message):
    (tmp_path / "fit.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=f"fit.json is not a usable saved fit: .*{message}"):
        load_fit(tmp_path / "fit.json")
