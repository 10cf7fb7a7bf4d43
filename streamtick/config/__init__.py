"""Every setting of the engine, from Python or from a TOML file."""

from streamtick.config.durations import Duration, nanoseconds
from streamtick.config.settings import Config

__all__ = ["Config", "Duration", "nanoseconds"]
