"""These helpers name a file and quote from it in error messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from streamtick.errors import InputError


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Name the file in any error that reading it raises."""
    try:
        yield
    except InputError as error:
        joint = ", " if re.match(r"(line|row) \d", str(error)) else ": "
        raise InputError(f"{label}{joint}{error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{label}: {error.strerror or error}") from error
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{label}: cannot be read ({str(error).strip().splitlines()[0][:200]})") from error


def shown(value: str) -> str:
    """A value from a file, safe and short enough for a message."""
    return repr(value if len(value) <= 60 else value[:57] + "...")
