"""A real Ray cluster of small nodes, and ``streamtick cluster`` on it. Only inside `namespace`."""

import contextlib
import warnings

import psutil

from tests.cluster.namespace import is_isolated
from tests.helpers import Command, wait_until

# With these Ray gives a node up in 4 to 5 s, where it would take 17.
_HEALTH_CHECKS = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_timeout_ms": 1_000,
    "health_check_failure_threshold": 3,
}
_SMALL = {"node_ip_address": "127.0.0.1", "include_dashboard": False, "object_store_memory": 80 * 2**20}


class Nodes:
    """The head offers no CPU, so it gets no shard."""

    def __init__(self, count):
        assert is_isolated(), "Ray may be started only by tests.cluster.namespace"
        from ray.cluster_utils import Cluster

        self._cluster = Cluster(shutdown_at_exit=False)
        self._cluster.add_node(num_cpus=0, _system_config=_HEALTH_CHECKS, **_SMALL)
        self.address = self._cluster.address
        for _ in range(count):
            self.add()

    def add(self):
        self._cluster.add_node(num_cpus=1, **_SMALL)

    def shard(self, state, number):
        """The node and the process that have this shard's journal open."""

        def found():
            for node in self._cluster.worker_nodes:
                for process in _processes(node):
                    with contextlib.suppress(psutil.Error):
                        paths = (file.path for file in process.open_files())
                        if any(
                            path.startswith(f"{state}/") and f"/shard-{number}/" in path for path in paths
                        ):
                            return node, process
            return None

        return wait_until(found, f"shard {number}")

    def kill(self, node):
        """All its processes at once, with no goodbye."""
        for process in _processes(node):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self._cluster.remove_node(node, allow_graceful=False)

    def freeze(self, node):
        """As a machine that loses its power: its connections stay open, and nothing answers."""
        for process in _processes(node):
            with contextlib.suppress(psutil.NoSuchProcess):
                process.suspend()

    def kill_head(self):
        self._cluster.head_node.all_processes["gcs_server"][0].process.kill()

    def close(self):
        with warnings.catch_warnings(action="ignore"):
            for node in list(self._cluster.worker_nodes):
                self.kill(node)
            self._cluster.shutdown()


def _processes(node):
    raylet = psutil.Process(node.all_processes["raylet"][0].process.pid)
    return [raylet, *raylet.children(recursive=True)]


@contextlib.contextmanager
def gateway_process(folder, shards, *flags):
    """Its state and its two sockets are in the folder."""
    assert is_isolated(), "Ray may be started only by tests.cluster.namespace"
    sockets = "--ticks", f"ipc://{folder}/ticks", "--publish", f"ipc://{folder}/signals"
    with Command(
        folder, "cluster", "--shards", shards, "--state", folder / "state", *sockets, *flags
    ) as command:
        command.wait_for("taking ticks")
        yield command
