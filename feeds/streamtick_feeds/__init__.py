"""This package holds the feed adapters, which streamtick finds in the entry points ``streamtick.feeds``."""
