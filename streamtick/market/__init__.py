"""This package holds a market's rules: the grid that its prices lie on, and its trading hours."""
