"""This package turns signals into data frames, and writes them to files."""
