"""This package turns the names that a user gives into bytes and lines of text."""
