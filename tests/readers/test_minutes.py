"""Times that are parsed a minute at a time are those that would be parsed one by one."""

import numpy as np
import polars as pl
import pytest

from streamtick.readers.times.spelled import spellings_of

NEW_YEAR, LEAP_DAY = 1_704_067_200 * 10**9, 1_709_164_800 * 10**9
ROWS = 12_000


def spelled(layout, step, midnight=NEW_YEAR):
    gaps = np.random.default_rng(1).integers(0, 10**8, ROWS)
    times = (midnight - 300 * 10**9 + np.cumsum(gaps)) // step * step
    return pl.Series(times).cast(pl.Datetime("ns")).dt.to_string(layout), times.tolist()


@pytest.mark.parametrize("midnight", [NEW_YEAR, LEAP_DAY])
@pytest.mark.parametrize(
    ("layout", "step"),
    [
        ("%Y-%m-%dT%H:%M:%S%.6fZ", 1000),
        ("%Y-%m-%d %H:%M:%S%.9f+01:00", 1),
        ("%Y%m%d %H%M%S%3f", 10**6),
        ("%Y%m%d%H%M%S", 10**9),
        ("%Y-%m-%d %H:%M:%S%.f", 10**6),
    ],
)
def test_busy_times_are_exact(layout, step, midnight):
    values, times = spelled(layout, step, midnight)
    assert spellings_of(values[:100])[0].parse(values)["local"].to_list() == times


@pytest.mark.parametrize(
    "damaged",
    [
        None,
        "2023-12-31 23:55:7x.000",
        "2023-12-31 23:55:71.000",
        "2023-12-31 23:55:01x000",
        "2023-12-32 23:55:01.000",
    ],
)
def test_a_damaged_time_among_busy_ones_has_no_value(damaged):
    values, times = spelled("%Y-%m-%d %H:%M:%S%.3f", 10**6)
    values, times = pl.concat([values[:5000]] * 3).scatter(200, damaged), times[:5000] * 3
    times[200] = None
    assert spellings_of(values[:100])[0].parse(values)["local"].to_list() == times
