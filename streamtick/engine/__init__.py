"""The engine turns ticks into signals. It knows only event time, and has no sockets and no files."""
