import io

import polars as pl
import pytest

from streamtick.export.parquet import open_parquet


class FullDisk(io.BytesIO):
    def write(self, content):
        raise OSError(28, "No space left on device")


def write(file, count, then=lambda: None):
    with open_parquet(file) as add:
        for number in range(count):
            add(pl.DataFrame({"number": pl.int_range(number * 9_000, (number + 1) * 9_000, eager=True)}))
        then()


def test_frames_are_written_whole_and_in_order():
    write(file := io.BytesIO(), 40)
    assert pl.read_parquet(file.getvalue())["number"].to_list() == list(range(360_000))


@pytest.mark.parametrize("count", [1, 200])
def test_a_failure_to_write_reaches_the_caller(count):
    with pytest.raises(OSError, match="No space left"):
        write(FullDisk(), count)


@pytest.mark.parametrize("count", [0, 3])
def test_a_failure_of_the_caller_is_not_hidden(count):
    with pytest.raises(ZeroDivisionError):
        write(io.BytesIO(), count, lambda: 1 / 0)
