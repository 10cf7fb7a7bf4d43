"""The compiled loop over ticks, and the bar clock. It names no model, and finds the filters in a table."""
