"""This package runs feed adapters, records their ticks and delivers them to an engine."""
