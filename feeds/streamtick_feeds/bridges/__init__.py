"""These adapters take ticks from programs that users already run."""
