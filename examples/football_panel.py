"""Section 5 of Koopman, Lit and Lucas (2014): each team's attack and defence, from goal differences.

    python examples/football_panel.py matches.csv [EXTENSION...]

The file has the columns week (from 1), home, away and goal_difference. The extensions are those of `MORE`.
"""

import sys
from collections.abc import Iterable

import numpy as np
import polars as pl

from streamtick.models import SkellamStateSpace, StateSpaceFit

STEADY = ("Bayern Munich", "Dortmund", "Hamburg", "Schalke 04", "Stuttgart", "Werder Bremen")

# A first value and the bounds. Variances are in units of 1e-4.
PHI, VARIANCE = (0.99, (0.5, 0.9999)), (10.0, (0.01, 300.0))
BASIC = {"phi_attack": PHI, "phi_defence": PHI, "var_attack": VARIANCE, "var_defence": VARIANCE}
MORE = {
    "away": {"away": (0.0, (-1.0, 1.0))},
    "inflated": {"gamma": (0.02, (0.0, 0.5))},
    "groups": {f"steady_{name}": setting for name, setting in BASIC.items()},
    "correlated": {"rho": (0.5, (-0.999, 0.999))},
}


class Panel:
    """The state is the home advantage, then every team's attack, then every team's defence: (25)."""

    def __init__(self, matches: pl.DataFrame) -> None:
        self.teams, sides = np.unique(matches.select("home", "away").to_numpy(), return_inverse=True)
        self.differences, self.weeks = matches["goal_difference"], matches["week"].to_numpy() - 1
        attack, defence = 1 + sides, 1 + len(self.teams) + sides
        unit = np.eye(1 + 2 * len(self.teams))
        self.design = unit[attack] - unit[defence[:, ::-1]]  # (24)
        self.design[:, 0, 0] = 1

    def model(
        self, away: float = 0.0, gamma: float = 0.0, rho: float = 0.0, **of: float
    ) -> SkellamStateSpace:
        def by_team(what: str) -> list[float]:
            names = [f"{what}_attack", f"{what}_defence"]
            steady = {name: of.get(f"steady_{name}", of[name]) for name in names}
            return [(steady if team in STEADY else of)[name] for name in names for team in self.teams]

        phi, sigma = np.array([1.0, *by_team("phi")]), 0.01 * np.sqrt([0.0, *by_team("var")])
        noise = np.outer(sigma, sigma)
        noise[1:, 1:] *= np.kron([[1, rho], [rho, 1]], np.eye(len(self.teams)))
        start = np.eye(len(phi))  # vague about the home advantage, and stationary for the rest
        start[1:, 1:] = noise[1:, 1:] / (1 - np.outer(phi[1:], phi[1:]))
        return SkellamStateSpace(
            self.design,
            np.diag(phi),
            noise,
            start_mean=np.zeros(len(phi)),
            start_variance=start,
            times=self.weeks,
            offset=(0.0, away),
            gamma=gamma,
        )

    def fit(self, extensions: Iterable[str] = (), draws: int = 50, points: int = 10) -> StateSpaceFit:
        settings = BASIC | {name: setting for more in extensions for name, setting in MORE[more].items()}
        start = {name: first for name, (first, _) in settings.items()}
        bounds = {name: ends for name, (_, ends) in settings.items()}
        return SkellamStateSpace.fit(self.model, self.differences, start, bounds, draws=draws, points=points)


if __name__ == "__main__":
    panel = Panel(pl.read_csv(sys.argv[1]))
    fit = panel.fit(sys.argv[2:])
    print(fit.summary())
    mean, std = fit.model.smooth_states(panel.differences)
    print(f"home advantage {mean[-1, 0]:.4f} ± {std[-1, 0]:.4f}")
    attack, defence = mean[-1, 1:].reshape(2, -1)
    print(pl.DataFrame({"team": [*panel.teams], "attack": attack, "defence": defence}).top_k(5, by="attack"))
