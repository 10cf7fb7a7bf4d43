"""This package takes a model's series from ticks, and makes ticks from a simulated series."""
