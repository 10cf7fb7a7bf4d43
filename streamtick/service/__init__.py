"""This package is the process around the runtime: its sockets, its heartbeat and its metrics."""
