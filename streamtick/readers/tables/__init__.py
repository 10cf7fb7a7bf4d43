"""This package reads each kind of container, such as CSV, JSON or Parquet, as rows in named columns."""
