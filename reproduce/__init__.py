"""This package recomputes the papers' tables. Each module with ``tables(quick)`` covers one paper."""
