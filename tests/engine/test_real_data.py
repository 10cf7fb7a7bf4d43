import numpy as np
import polars as pl
import pytest

from streamtick import Config, Engine, read_ticks

NEW_YORK = "09:30-16:00 America/New_York"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "session", "days", "usual_var", "usual_spread"),
    [
        ("lean_ibm/*.zip", NEW_YORK, 5, (6, 15), (2, 7)),
        ("lean_bac/*.zip", NEW_YORK, 5, (1, 2), (1, 1.05)),
        ("fxcm_eurusd/2014050[1-5]*.zip", None, 5, (4, 15), (1.5, 4)),
    ],
)
def test_real_series_give_believable_signals(shared, files, session, days, usual_var, usual_spread):
    engine = Engine(Config(session=session))
    batches = read_ticks(sorted((shared / "ticks").glob(files)))
    frame = pl.concat(engine.process(batch).to_polars() for batch in batches)
    assert set(frame.filter("accepted")["filter"]) == {"price", "activity", "spread"}
    assert (frame["ts"] // (86_400 * 10**9)).n_unique() == days

    for kind, observed in (("price", "move"), ("activity", "count"), ("spread", "spread")):
        rows = frame.filter(kind=kind).with_columns(pl.col("tails").list.first().shift().alias("tail"))
        rows = rows.filter(pl.col("log_score").is_not_null(), state="ready")
        var = rows["tail"].struct["var"].to_numpy()
        assert np.mean((-1 if kind == "price" else 1) * rows[observed].to_numpy() > var) < 0.02
        if kind == "price":
            assert usual_var[0] <= np.median(var) <= usual_var[1]
    assert usual_spread[0] <= frame["mean"].median() <= usual_spread[1]
