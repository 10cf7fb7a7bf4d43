"""This package holds what the score-driven price models share, whatever their distribution."""
