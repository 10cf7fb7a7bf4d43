"""The public surface as text, one fact a line, so that a change to it shows in a diff."""
