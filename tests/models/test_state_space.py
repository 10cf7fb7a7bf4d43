"""The general form, against dense linear algebra and plain Monte Carlo."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

from streamtick.models import SkellamStateSpace
from streamtick.models.dynamic_skellam import kalman
from streamtick.models.dynamic_skellam.sites import Sites

TIMES = np.array([1, 1, 2, 4, 4, 4, 5])
YS = np.array([2, 0, -1, 3, math.nan, 0, -2])


@pytest.fixture(scope="module")
def parts():
    """Every matrix varies, the noise is singular, and some times have no observation and some several."""
    rng = np.random.default_rng(0)
    shocks = 0.2 * rng.normal(size=(5, 3, 2))
    return {
        "design": 0.6 * rng.normal(size=(7, 2, 3)),
        "offset": 0.3 * rng.normal(size=(7, 2)),
        "transition": 0.5 * rng.normal(size=(5, 3, 3)),
        "noise": shocks @ shocks.mT,
        "drift": 0.1 * rng.normal(size=(5, 3)),
        "start_mean": np.array([0.2, -0.1, 0.4]),
        "start_variance": np.diag([0.3, 0.2, 0.1]),
        "times": TIMES,
    }


@pytest.fixture(scope="module")
def dense(parts):
    """The mean and covariance of all the states, and the matrix that takes them to the log intensities."""
    recursion, picks = np.eye(18), np.zeros((14, 18))
    for t, transition in enumerate(parts["transition"]):
        recursion[3 * t + 3 : 3 * t + 6, 3 * t : 3 * t + 3] = -transition
    for k, t in enumerate(TIMES):
        picks[2 * k : 2 * k + 2, 3 * t : 3 * t + 3] = parts["design"][k]
    spread = np.linalg.inv(recursion)
    noise = linalg.block_diag(parts["start_variance"], *parts["noise"])
    return spread @ np.append(parts["start_mean"], parts["drift"]), spread @ noise @ spread.T, picks


def test_the_recursions_with_factors_that_are_not_concave(parts, dense):
    rng = np.random.default_rng(1)
    halves = rng.normal(size=(7, 2, 1))
    sites = Sites(rng.normal(size=(7, 2)), rng.normal(size=(7, 2)), halves @ halves.mT - 0.05 * np.eye(2))
    rotation = linalg.block_diag(*[[[0.5, 0.5], [1, -1]]] * 7)
    picks, bend = rotation @ dense[2], linalg.block_diag(*sites.curvature)
    prior_mean, prior = picks @ dense[0] + rotation @ parts["offset"].ravel(), picks @ dense[1] @ picks.T
    gap = prior_mean - sites.centre.ravel()
    slope = sites.slope.ravel() - bend @ gap
    posterior = prior @ np.linalg.inv(np.eye(14) + bend @ prior)
    log_integral = sites.slope.ravel() @ gap - gap @ bend @ gap / 2 + slope @ posterior @ slope / 2
    log_integral -= np.linalg.slogdet(np.eye(14) + bend @ prior)[1] / 2

    system = SkellamStateSpace(**parts).bind(YS)[0]
    filtered = kalman.run_filter(system, sites)
    means, variances = kalman.smooth(system, filtered)
    assert filtered.log_integral.sum() == pytest.approx(log_integral, rel=1e-10)
    assert means.ravel() == pytest.approx(prior_mean + posterior @ slope, abs=1e-10)
    assert variances == pytest.approx(np.einsum("kikj->kij", posterior.reshape(7, 2, 7, 2)), abs=1e-10)
    draws = np.eye(14).reshape(14, 7, 2)  # a draw is linear in its normals, so these give its covariance
    kalman.to_deviations(system, filtered, kalman.prepare_draws(system, filtered), draws)
    assert draws.reshape(14, 14).T @ draws.reshape(14, 14) == pytest.approx(posterior, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("ceiling", [math.inf, 3.0])
def test_the_likelihood_and_the_states_are_those_of_plain_monte_carlo(parts, dense, ceiling):
    states = np.random.default_rng(2).multivariate_normal(*dense[:2], 100_000, method="eigh")
    signals = (states @ dense[2].T).reshape(-1, 7, 2) + parts["offset"]
    up, down = (1 / (np.exp(-signals) + 1 / ceiling))[:, ~np.isnan(YS)].transpose(2, 0, 1)
    seen = YS[~np.isnan(YS)]
    weights = (0.8 * stats.skellam.pmf(seen, up, down) + 0.2 * (seen == 0)).prod(axis=1)
    model = SkellamStateSpace(**parts, gamma=0.2, ceiling=ceiling)
    assert model.loglik(YS, draws=4000) == pytest.approx(math.log(weights.mean()), abs=0.015)
    mean = weights @ states / weights.sum()
    smoothed = model.smooth_states(YS)
    assert smoothed.mean.ravel() == pytest.approx(mean, abs=0.015)
    assert smoothed.std.ravel() == pytest.approx(
        np.sqrt(weights @ (states - mean) ** 2 / weights.sum()), 0.05
    )


def test_with_a_known_state_the_fit_is_scipys_maximum_likelihood():
    ys = stats.skellam.rvs(2.0, 1.0, size=300, random_state=3)

    def build(up, down):
        return SkellamStateSpace(
            [[0], [0]], [[0]], [[0]], start_mean=[0], start_variance=[[0]], offset=np.log([up, down])
        )

    bounds = {"up": (0.1, 9), "down": (0.1, 9)}
    fit = SkellamStateSpace.fit(build, ys, {"up": 1, "down": 3}, bounds, draws=4, points=3)
    theirs = stats.fit(stats.skellam, ys, [*bounds.values()], optimizer=seeded_search)
    assert fit.converged
    assert [*fit.params.values()] == pytest.approx(theirs.params[:2], rel=1e-3)
    assert fit.loglik == pytest.approx(-theirs.nllf(), abs=1e-4)
    # The difference of the intensities is the sample mean, whose variance is their sum over n.
    variance = np.array([1, -1]) @ fit.covariance.matrix @ [1, -1]
    assert variance == pytest.approx(sum(fit.params.values()) / 300, rel=0.01)
    assert "AIC" in fit.summary()


def seeded_search(*arguments, **options):
    from scipy.optimize import differential_evolution

    return differential_evolution(*arguments, **options, seed=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": np.ones((3, 3))}, r"design must have the shape \(2, 3\)"),
        ({"design": np.ones((4, 2, 3))}, "design is given for 4 observations, and there are 7"),
        ({"drift": np.ones((2, 3))}, "drift is given for 2 steps, and there are 5"),
        ({"noise": -np.eye(3)}, "noise must be a covariance matrix"),
        ({"offset": [0, math.nan]}, "offset must be finite"),
        ({"times": TIMES[::-1]}, "times must be .* in order"),
        ({"times": TIMES[:3]}, "a time for each of 7 observations, got 3"),
    ],
)
def test_a_mistake_is_named(parts, change, message):
    with pytest.raises(ValueError, match=message):
        SkellamStateSpace(**parts | change).loglik(YS)
