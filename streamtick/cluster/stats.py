"""This module adds up the shards' statistics, so that the heartbeat and the metrics see one engine."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamtick.cluster.layout import ClusterDirectory
from streamtick.cluster.ledger import Ledger
from streamtick.cluster.link import Link
from streamtick.engine.views import DROPS
from streamtick.service.heartbeat import Totals

LONGEST_WAIT_S = 30.0
"""A shard that is stuck on its storage still answers pings, so only its ticks' wait shows it."""


class ClusterStats(Collector):
    """The statistics of the whole cluster. Any thread may read those that the metrics need."""

    def __init__(
        self, links: Sequence[Link], symbols: Collection[str], ledger: Ledger, directory: ClusterDirectory
    ) -> None:
        self.symbols = symbols
        self._links, self._ledger, self._directory = links, ledger, directory

    @property
    def counts(self) -> Counter[str]:
        totals: Counter[str] = Counter()
        for link in self._links:
            totals.update(link.stats.counts)
        return totals

    def totals(self) -> Totals:
        counts = self.counts
        return Totals(len(self.symbols), counts["ticks"], {reason: counts[reason] for reason in DROPS})

    def queued_s(self) -> float:
        return max(link.waited_s for link in self._links)

    @property
    def disk_fault(self) -> str | None:
        faults = (link.stats.fault for link in self._links if not link.outage)
        return self._ledger.fault or next(filter(None, faults), None)

    @property
    def fault(self) -> str | None:
        outages = (f"shard {link.number} is down: {why}" for link in self._links if (why := link.outage))
        delays = (
            f"shard {link.number} has kept ticks waiting for {waited_s:.0f} s"
            for link in self._links
            if (waited_s := link.waited_s) > LONGEST_WAIT_S
        )
        return self.disk_fault or next(outages, None) or next(delays, None)

    @property
    def state_bytes(self) -> int:
        return self._directory.size()

    def written(self) -> tuple[int, int, int]:
        shards = [link.stats for link in self._links]
        failed = sum(each.failed_checkpoints for each in shards)
        return sum(each.journal_bytes for each in shards), sum(each.checkpoints for each in shards), failed

    def collect(self) -> Iterator[Metric]:
        labels = ["shard"]
        up = GaugeMetricFamily("streamtick_shard_up", "Whether it is taking ticks.", labels=labels)
        waiting = GaugeMetricFamily("streamtick_shard_waiting_bytes", "Not yet journalled.", labels=labels)
        restarts = CounterMetricFamily("streamtick_shard_restarts", "Times it was replaced.", labels=labels)
        for link in self._links:
            own = [str(link.number)]
            up.add_metric(own, link.outage is None)
            waiting.add_metric(own, link.waiting_bytes)
            restarts.add_metric(own, link.restarts)
        yield from (up, waiting, restarts)
