"""This module reproduces Tables 3, 4 and 5 of Koopman, Lit and Lucas (2014)."""

import copy
import math
from collections.abc import Iterator

import polars as pl

from examples.football_panel import Panel
from reproduce.data import shared_path
from reproduce.report import Beside, Table
from streamtick.models import DynamicSkellam, StateSpaceFit
from streamtick.models.dynamic_skellam.nais import ImportanceWeights

CATERPILLAR, TRADES = DynamicSkellam(0.001597, 0.998, (0.0123, 0.013), 0.1464), 11_516

POINTS = (6, 10, 20, 30)
TABLE_3 = {
    20: (0.007, 0.012, 0.011, 0.012),
    50: (0.010, 0.006, 0.006, 0.006),
    100: (0.002, 0.003, 0.003, 0.003),
    200: (0.004, 0.002, 0.002, 0.002),
    500: (0.004, 0.004, 0.004, 0.004),
    1_000: (0.006, 0.005, 0.005, 0.005),
    10_000: (0.001, 0.0, 0.0, 0.0),
}

# By S and M: each estimate and its standard error, ending with the home advantage.
TABLE_4 = {
    (50, 10): ((0.9958, 0.0019), (0.9911, 0.0048), (8.649, 3.950), (5.738, 3.706), (0.2617, 0.0262)),
    (200, 20): ((0.9958, 0.0018), (0.9911, 0.0046), (8.615, 3.711), (5.704, 3.542), (0.2617, 0.0262)),
}

# The extensions, those of the model that they are tested against, and the paper's likelihood ratio.
TABLE_5 = {
    "Away ground": (("away",), (), 1.28),
    "Zero inflation": (("inflated",), (), 1.24),
    "Two groups of teams": (("groups",), (), 14.74),
    "Two groups, correlated attack and defence": (("groups", "correlated"), ("groups",), 5.96),
}


def tables(quick: bool) -> Iterator[Table]:
    yield stability(2_000, 1_000) if quick else stability(TRADES, 10_000)
    panel = Panel(pl.read_csv(shared_path("reference/bundesliga.csv")))
    fits = {setting: panel.fit((), *setting) for setting in list(TABLE_4)[: 1 if quick else None]}
    yield estimates(panel, fits)
    if not quick:
        yield extensions(panel, fits[50, 10])


def stability(length: int, most_draws: int) -> Table:
    moves = CATERPILLAR.simulate(length, seed=0)
    runs = [CATERPILLAR.importance_weights(moves, draws=most_draws, points=points) for points in POINTS]
    online, rows = copy.copy(CATERPILLAR).run(moves).sum(), []
    for draws, theirs in TABLE_3.items():
        if draws <= most_draws:
            firsts = [ImportanceWeights(run.log_weights[:draws]) for run in runs]
            gaps = [abs(first.loglik - runs[-1].loglik) for first in firsts]
            rows.append([f"{draws:,}", *map(Beside, gaps, theirs), f"{firsts[1].std_error:.3f}"])
    return Table(
        "Dynamic Skellam, Table 3: the log-likelihood's distance from that at the largest S and M",
        ["S", *(f"M = {points}" for points in POINTS), "Our standard error"],
        rows,
        f"On {length:,} moves simulated from the Caterpillar estimates. The weights' variance is "
        f"{Beside(runs[1].variance, 0.183)}, and the statistic of the test that they have one is "
        f"{runs[1].variance_test().statistic:.1f} [negative]. The online filter is "
        f"{abs(online - runs[-1].loglik):.2f} away.",
    )


def estimates(panel: Panel, fits: dict[tuple[int, int], StateSpaceFit]) -> Table:
    columns: list[list[object]] = [[*next(iter(fits.values())).params, "home advantage"]]
    header = [""]
    for (draws, points), fit in fits.items():
        mean, std = fit.model.smooth_states(panel.differences, points=points)
        ours = [*fit.params.values(), mean[-1, 0]], [*fit.std_errors.values(), std[-1, 0]]
        for found, theirs in zip(ours, zip(*TABLE_4[draws, points], strict=True), strict=True):
            columns.append(
                [Beside(a, b, digits=4 if b < 1 else 2) for a, b in zip(found, theirs, strict=True)]
            )
        header += [f"S = {draws}, M = {points}", "Standard error"]
    constant = len(panel.differences) * math.log(2 * math.pi)
    return Table(
        "Dynamic Skellam, Table 4: team strengths in the Bundesliga",
        header,
        list(zip(*columns, strict=True)),
        f"Variances are in units of 1e-4. The log-likelihood is {Beside(fit.loglik, -8137.5, digits=1)}: the "
        f"paper's must hold a constant, and log(2 pi) for each match would be {constant:,.1f}.",
    )


def extensions(panel: Panel, basic: StateSpaceFit) -> Table:
    fits: dict[tuple[str, ...], StateSpaceFit] = {(): basic}
    rows = []
    for name, (more, fewer, theirs) in TABLE_5.items():
        fits[more] = panel.fit(more)
        rows.append([name, Beside(fits[more].likelihood_ratio(fits[fewer]).statistic, theirs, digits=2)])
    return Table(
        "Dynamic Skellam, Table 5: extensions of the panel",
        ["Extension", "Likelihood ratio"],
        rows,
        "S = 50 and M = 10. The row for stadium capacity needs data that the paper does not give.",
    )
