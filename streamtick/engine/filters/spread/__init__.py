"""The spread signal: the distribution of the bid-ask spread one bar from now, by a trawl process."""
