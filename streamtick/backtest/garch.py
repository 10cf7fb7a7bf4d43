"""This baseline is a GARCH(1,1) with Student's t errors (Bollerslev, 1987), refitted as it walks forward."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.signal import lfilter

from streamtick.backtest.simulations import WINDOW
from streamtick.models.checks import Floats

# The search is over log(omega), alpha + beta, alpha's share of that, and 1 / df.
_START = -3.0, 0.95, 0.1, 1 / 6
_BOUNDS = (-20.0, 3.0), (0.0, 1.0), (0.0, 1.0), (1 / 500, 1 / 2.05)


class Garch(NamedTuple):
    omega: float
    alpha: float
    beta: float
    df: float

    def variances(self, moves: Floats, start: float) -> Floats:
        """For each move, the variance given those before it. The first is `start`."""
        news = self.omega + self.alpha * moves**2
        return np.asarray(lfilter([0.0, 1.0], [1.0, -self.beta], news, zi=[start])[0], np.float64)

    def tails(self, levels: Floats) -> tuple[Floats, Floats]:
        """The VaR and the shortfall at each level, for a variance of one."""
        df = self.df
        quantiles = special.stdtrit(df, levels)
        densities = (1 + quantiles**2 / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(0.5, df / 2))
        shortfalls = densities * (df + quantiles**2) / ((df - 1) * (1 - levels))
        return quantiles * np.sqrt(1 - 2 / df), shortfalls * np.sqrt(1 - 2 / df)


def fit(moves: Floats) -> Garch:
    """Maximise the likelihood. The variance starts at the moves' mean square."""
    size = float(np.mean(moves**2))
    found = optimize.minimize(
        _loss, _START, (moves / np.sqrt(size),), "SLSQP", jac=True, bounds=_BOUNDS, tol=1e-8
    )
    model = _model(found.x.round(6))  # the search's last bits vary with the number of BLAS threads
    return model._replace(omega=model.omega * size)


def garch_tails(moves: Floats, ticks: Floats, first: int, levels: Floats) -> tuple[Floats, Floats]:
    """For each move from `first` on, the VaR and the shortfall at each level, which are alike on both sides.

    Each move is spread at random over its tick, since on many exact zeros the likelihood has no maximum.
    """
    spread = moves + ticks * (np.random.default_rng(0).random(len(moves)) - 0.5)
    blocks = []
    while first < len(moves):
        past = spread[max(first - WINDOW, 0) : first]
        model, end = fit(past), first + len(past) // 2
        variances = model.variances(spread[first - len(past) : end], float(np.mean(past**2)))[len(past) :]
        blocks.append([np.outer(np.sqrt(variances), each) for each in model.tails(levels)])
        first = end
    var, es = np.concatenate(blocks, axis=1)
    return var, es


def _model(point: Floats) -> Garch:
    log_omega, persistence, share, tail = point
    return Garch(np.exp(log_omega), persistence * share, persistence * (1 - share), 1 / tail)


def _loss(point: Floats, moves: Floats) -> tuple[float, Floats]:
    """Minus the mean log-likelihood of moves whose mean square is one, and its gradient."""
    model, (_, persistence, share, _) = _model(point), point
    df, variances = model.df, model.variances(moves, 1.0)
    ratios = moves**2 / ((df - 2) * variances)
    logs, weights = np.log1p(ratios).mean(), (df + 1) * ratios / (1 + ratios)
    loss = special.betaln(0.5, df / 2) + (np.log(df - 2) + np.log(variances).mean() + (df + 1) * logs) / 2
    by_df = (
        special.digamma(df / 2) - special.digamma((df + 1) / 2) + logs + (1 - weights.mean()) / (df - 2)
    ) / 2
    # Each bar's news reaches every later variance, so its derivative is the same filter run backwards.
    by_news = lfilter([0.0, 1.0], [1.0, -model.beta], ((1 - weights) / (2 * variances))[::-1])[::-1]
    by_omega, by_alpha, by_beta = (np.mean(by_news * each) for each in (1.0, moves**2, variances))
    by_persistence, by_share = share * by_alpha + (1 - share) * by_beta, persistence * (by_alpha - by_beta)
    return float(loss), np.array([model.omega * by_omega, by_persistence, by_share, -(df**2) * by_df])
