"""This module validates the regressors of equation (5), as a user gives them."""

import numpy as np
from numpy.typing import ArrayLike

from streamtick.models import checks
from streamtick.models.checks import Floats


def table(values: ArrayLike, rows: int, columns: int | None = None) -> Floats:
    """A row for each move, from a series, an array or a data frame."""
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"covariates must be a table of numbers: {error}") from None
    shaped = array[:, None] if array.ndim == 1 else array
    if (
        shaped.ndim != 2
        or len(shaped) != rows
        or not shaped.shape[1]
        or columns not in (None, shaped.shape[1])
    ):
        expected = f"({rows}, {columns or 'any'})"
        raise ValueError(f"covariates must have a row for each move, the shape {expected}, got {array.shape}")
    for column in shaped.T:
        checks.numbers("covariates", column)
    return shaped


def sample(values: ArrayLike, rows: int) -> Floats:
    """A `table` whose slopes can be told apart."""
    xs = table(values, rows)
    if (is_constant := np.ptp(xs, axis=0) == 0).any():
        raise ValueError(f"covariate {is_constant.argmax()} is constant, and omega is already the intercept")
    if np.linalg.matrix_rank((xs - xs.mean(axis=0)) / xs.std(axis=0), tol=1e-6) < xs.shape[1]:
        raise ValueError(
            "the covariates are collinear: one is a constant plus a sum of multiples of the others"
        )
    return xs
