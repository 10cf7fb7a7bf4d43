"""This thin-tailed benchmark for price moves is a Skellam distribution with a score-driven variance."""
