"""This package reads files as ticks. Importing it is cheap: polars loads when something is read.

`recognise` makes a reader for each of the `inputs`, out of the folders' parts in this order: `files`,
`tables`, `times`, `columns` and `rows`. `loading` runs the readers into the `intake`, and `stream` gives
its ticks back in time order.
"""

from streamtick.readers.options import ReadOptions
from streamtick.readers.stream import TickStream, read_ticks

__all__ = ["ReadOptions", "TickStream", "read_ticks"]
