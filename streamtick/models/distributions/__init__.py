"""Probability distributions that several models share."""
