"""From a table's time columns to nanoseconds in UTC."""
