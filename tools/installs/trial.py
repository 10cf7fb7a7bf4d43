"""Use an installation: the demo, and for each extra something that needs it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import databento_dbn

from tools.installs.shell import require, run

_NEEDS = {
    "databento": "inspect trades.dbn --symbol A",
    "lasso": "fit log-laplace returns.csv --set method=lasso",
    "viz": "fit log-laplace returns.csv --plot fit.html",
}
_RAY_IS_MISSING = "cluster --shards 2 --state state --address none"  # no address, so never a start of Ray
_IN_A_NOTEBOOK = "import streamtick; it = streamtick.replay('returns.csv'); it.risk.to_pandas(); it.plot()"
_NEEDS_VIZ_TOO = ("demo --web --port 0", "backtest returns.csv --report report.html")


def try_out(venv: Path, extras: Collection[str], folder: Path) -> None:
    def streamtick(line: str, *, fails: bool = False) -> str:
        return run(venv / "bin/streamtick", *line.split(), cwd=folder, fails=fails)

    summary = streamtick("demo")
    require(
        all(name in summary for name in ("SIM-BANK", "SIM-FX", "SIM-STOCK")), f"the demo said:\n{summary}"
    )
    streamtick("samples")
    streamtick("inspect replay_data/sim-stock.csv.gz")
    streamtick("feed coinbase --help")
    streamtick("simulate log-laplace -n 2000 --out returns.csv")
    (folder / "trades.dbn").write_bytes(_one_trade())
    only_without = [*(("viz", line) for line in _NEEDS_VIZ_TOO), ("cluster", _RAY_IS_MISSING)]
    if "cluster" in extras:
        run(venv / "bin/python", "-c", "import importlib.metadata as each; each.version('ray')", cwd=folder)
    if "notebook" in extras:
        run(venv / "bin/python", "-c", _IN_A_NOTEBOOK, cwd=folder)
    for extra, line in [*_NEEDS.items(), *(each for each in only_without if each[0] not in extras)]:
        said = streamtick(line, fails=extra not in extras)
        is_clear = extra in said and "pip install" in said
        require(extra in extras or is_clear, f"`{line}` does not say how to get the extra {extra}:\n{said}")


def _one_trade() -> bytes:
    dbn: Any = databento_dbn  # whose stubs take its enums for text
    ts, by_id = 1_700_000_000 * 10**9, dbn.SType.INSTRUMENT_ID
    metadata = dbn.Metadata(
        dataset="TEST", start=ts, stype_in=by_id, stype_out=by_id, schema=dbn.Schema.TRADES
    )
    trade = dbn.TradeMsg(1, 7, ts, 18_250_000_000, 3, dbn.Action.TRADE, dbn.Side.BID, 0, ts)
    return bytes(metadata.encode()) + bytes(trade)
