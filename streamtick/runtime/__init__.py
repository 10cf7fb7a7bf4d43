"""This package drives an engine and keeps its state safe, with no sockets. Start reading at `pipeline`."""
