"""From an adapter to an engine: the parts of ``feed`` and ``live``."""
