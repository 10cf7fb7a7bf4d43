"""``streamtick backtest`` tests the engine's forecasts on tick files, and prints or writes the results."""

import contextlib
import logging
from pathlib import Path

from streamtick.cli.console import print_json, stdout, with_progress
from streamtick.cli.options import EngineFlags, Files, ReadingFlags, read_with_settings
from streamtick.cluster.extra import require_ray
from streamtick.config import Config
from streamtick.dashboard.viz import check_page
from streamtick.errors import InputError
from streamtick.export.drafts import draft_of
from streamtick.readers import ReadOptions, TickStream
from streamtick.runtime.inputs import prepare

log = logging.getLogger(__name__)


def backtest(
    *files: Files,
    json: bool = False,
    report: Path | None = None,
    detail: bool = False,
    warm_up_bars: int | None = None,
    address: str | None = None,
    reading: ReadingFlags = None,
    engine: EngineFlags = None,
    ablation: bool = False,
) -> None:
    """Run the engine through tick files, test its forecasts, and compare them with a desk's usual ones.

    Args:
        files: Tick files, folders or globs, or - for standard input.
        json: Print every result as one JSON object, in place of the tables.
        report: Also write the tables and charts to this .html file, which works offline.
        detail: With several instruments, show the tables of each.
        warm_up_bars: Leave this many moves untested, or 100 if that is more. By default 2,340, or half of
            a short series.
        address: Spread the instruments over a Ray cluster: the host:port of its head node, or "auto".
        ablation: In place of the tests, score each signal with its paper's model alone, without refits, with
            everything, and for a simple baseline.

    Examples:
        # Was the VaR breached as often as it should have been?
        streamtick backtest ticks.csv
        # The 97.5% VaR of daily bars, with charts
        streamtick backtest daily.csv --level 0.975 --report report.html
    """
    if warm_up_bars is not None and warm_up_bars < 0:
        raise InputError(f"--warm-up-bars must be 0 or more, got {warm_up_bars}")
    if ablation and (report or detail or address is not None):
        raise InputError("--ablation gives one table, or --json: leave out --report, --detail and --address")
    if report:
        check_page("--report", report)
    if address is not None:
        require_ray("--address", address)
    reading = reading or ReadOptions()
    read, config = read_with_settings(files, reading, engine)
    stream = read()

    if ablation:
        return _ablate(stream, config, warm_up_bars, json)

    with contextlib.ExitStack() as stack:
        draft = stack.enter_context(draft_of(report, stream.paths, "--report")) if report else None
        source, config = prepare(stream, config)

        from streamtick.backtest.examination import examine
        from streamtick.backtest.pooling import pool
        from streamtick.backtest.study import Study
        from streamtick.backtest.terminal import summary
        from streamtick.runtime.replay import log_totals

        doing = "backtesting" if address is None else "reading"
        with contextlib.closing(with_progress(source, source, doing)) as batches:
            if address is None:
                found = examine(batches, config, warm_up_bars, keep=bool(draft))
            else:
                from streamtick.cluster.ray_backtest import examine_on_ray

                found = examine_on_ray(address, batches, config, warm_up_bars, keep=bool(draft))
        log_totals(found.counts, config, {result.symbol for result in found.results})
        if not found.results:
            raise InputError("there are no ticks to test")
        results = pool(found.results, found.books)
        if draft:
            from streamtick.backtest.report import page

            studies = (Study(history, warm_up_bars) for history in found.histories)
            draft.write_text(page(results, studies, config, stream.paths), "utf-8")
    if report:
        log.info("wrote the report to %s", report)
    if json:
        print_json(results)
    else:
        stdout.print(summary(results, detail=detail))
    return None


def _ablate(stream: TickStream, config: Config, warm_up_bars: int | None, json: bool) -> None:
    from streamtick.backtest.ablation import ablate, table
    from streamtick.backtest.terminal import lone_table
    from streamtick.runtime.replay import log_totals

    source, config = prepare(stream, config)
    with contextlib.closing(with_progress(source, source, "backtesting")) as batches:
        found, counts = ablate(batches, config, warm_up_bars)
    log_totals(counts, config, set(found.instruments))
    if not found.instruments:
        raise InputError("there are no ticks to test")
    if unscored := [symbol for symbol, scores in found.instruments.items() if not scores]:
        log.warning("nothing to score for %s: the warm-up takes every bar", ", ".join(unscored))
    if json:
        print_json(found)
    elif found.pooled:
        stdout.print(lone_table(table(found)))
