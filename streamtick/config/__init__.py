"""Every setting of the engine, from Python or from a TOML file."""

from streamtick.config.durations import Duration, nanoseconds
from streamtick.config.settings import FILTERS, LANES, Config

__all__ = ["FILTERS", "LANES", "Config", "Duration", "nanoseconds"]
