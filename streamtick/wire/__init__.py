"""Over ZeroMQ, ticks go from `sender` to `ingress`, and signals from `publisher` to `subscriber`."""
