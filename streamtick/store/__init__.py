"""A state directory holds a journal of all that changes an engine, and checkpoints to speed recovery."""
