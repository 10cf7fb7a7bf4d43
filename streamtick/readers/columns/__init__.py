"""Which column is which, and what its values mean."""
