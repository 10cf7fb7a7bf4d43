"""The price signal: the distribution and the tails of the next move, in ticks."""
