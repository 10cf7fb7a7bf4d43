"""This package works out which column of a table is which, and what its values mean."""
