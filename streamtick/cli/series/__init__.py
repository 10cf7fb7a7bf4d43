"""Between ticks and the series that a model describes: the parts of ``fit`` and ``simulate``."""
