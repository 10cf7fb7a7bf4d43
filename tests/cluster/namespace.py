"""Run a command where Ray can reach nothing: ``python -m tests.cluster.namespace COMMAND...``.

A starting head node probes the addresses of cloud metadata, and posts a usage report. So the command gets a
network with only loopback, a home with the file that stops the probes, and a local address for the report.
It gets process ids of its own too, so that whatever it leaves running ends with it.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.util import find_spec
from pathlib import Path

REQUIRED = "STREAMTICK_REQUIRE_RAY"
"""With this in the environment, what would be skipped fails."""

_UNSHARE = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
_UNSHARE += ["--map-root-user"] if os.geteuid() else []
_INSIDE = "--inside"


def has_only_loopback():
    return [name for _, name in socket.if_nameindex()] == ["lo"]


def is_isolated():
    """Whether Ray may be started here."""
    return (
        has_only_loopback()
        and (Path.home() / "ray_bootstrap_config.yaml").exists()
        and os.environ.get("RAY_USAGE_STATS_ENABLED") == "0"
        and os.environ.get("RAY_USAGE_STATS_REPORT_URL", "").startswith("http://127.0.0.1:")
    )


def obstacle():
    """Why the command cannot be run."""
    if find_spec("ray") is None:
        return "needs Ray, which is the extra 'cluster'"
    if not (shutil.which("unshare") and shutil.which("ip")):
        return "needs the commands unshare and ip, for a network namespace"
    if (trial := subprocess.run([*_UNSHARE, "true"], capture_output=True, text=True)).returncode:
        return f"needs a network namespace: {trial.stderr.strip()}"
    return None


class _Collector(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


def _run_inside(home, command):
    if not has_only_loopback():
        sys.exit(f"the namespace has more than loopback: {socket.if_nameindex()}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    collector = HTTPServer(("127.0.0.1", 0), _Collector)
    threading.Thread(target=collector.serve_forever, daemon=True).start()
    Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith("RAY_") or name.lower().endswith("_proxy"))
    }
    own = {
        **dict.fromkeys(("HOME", "TMPDIR", "RAY_TMPDIR"), home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{collector.server_port}",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES": str(100 * 2**20),
    }
    child = os.spawnvpe(os.P_NOWAIT, command[0], command, inherited | own)
    while (ended := os.wait())[0] != child:  # orphans come to the first process of a namespace
        pass
    return os.waitstatus_to_exitcode(ended[1])


def main(arguments):
    if arguments[0] == _INSIDE:
        return _run_inside(arguments[1], arguments[2:])
    if reason := obstacle():
        print(f"{'cannot run' if os.environ.get(REQUIRED) else 'skipped'}: {reason}", file=sys.stderr)
        return int(bool(os.environ.get(REQUIRED)))
    with tempfile.TemporaryDirectory(dir="/tmp") as home:  # short, since Ray's sockets go under it
        return subprocess.run([*_UNSHARE, sys.executable, __file__, _INSIDE, home, *arguments]).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
