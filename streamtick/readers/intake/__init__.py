"""This package stores what the readers produce: the ticks, and counts of the rows left out."""
