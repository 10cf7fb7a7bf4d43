"""This package holds the probability distributions that several models share."""
