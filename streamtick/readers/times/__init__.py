"""This package turns a table's time columns into nanoseconds in UTC."""
