"""Take turns between contenders, so that the machine's moods fall on all alike, and print the spread."""

import statistics
import time
from collections.abc import Callable, Mapping


def in_turns(
    title: str,
    contenders: Mapping[str, Callable[[], float]],
    repeats: int = 5,
    best: Callable[[list[float]], float] | None = None,
) -> list[float]:
    """Each contender returns its own figure, and has one more run first to warm it.

    Gives the medians, or each one's `best`, such as `max`, which a busy machine disturbs least.
    """
    figures: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats + 1):
        for name, contender in contenders.items():
            figures[name].append(contender())
    figures = {name: each[1:] for name, each in figures.items()}
    medians = report(title, figures)
    return list(map(best, figures.values())) if best else medians


def report(title: str, figures: Mapping[str, list[float]]) -> list[float]:
    print(f"\n{title:56}{'median':>10}{'least':>10}{'most':>10}")
    for name, each in figures.items():
        print(f"  {name:54}{statistics.median(each):10.4g}{min(each):10.4g}{max(each):10.4g}", flush=True)
    return [statistics.median(each) for each in figures.values()]


def verdict(what: str, figure: float, *, least: float = 0.0, most: float = float("inf")) -> None:
    target = f"at least {least:.3g}" if least else f"at most {most:g}"
    print(
        f"  => {what}: {figure:.3g} ({target}: {'met' if least <= figure <= most else 'MISSED'})", flush=True
    )


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
