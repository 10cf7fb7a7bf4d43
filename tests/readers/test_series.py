"""Columns of numbers, as people save them. The files are written here."""

import gzip
import math

import polars as pl
import pytest

from streamtick.errors import InputError
from streamtick.readers import ReadOptions
from streamtick.readers.files.archives import sources_in
from streamtick.readers.series import read_column


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=None, **options):
        (tmp_path / "x").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_column(sources_in(tmp_path / "x")[0], wanted, ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("3\n-1.5\n0\n", None),
        ("move\r\n3\r\n-1.5\r\n\r\n0", None),
        ("My moves, May 2024\n\nmove\n3\n\N{MINUS SIGN}1.5\n0\n", None),
        ('"move"\n"3"\n"-1,5"\n"0"\n', None),
        ("# from numpy\n3.0e+00\n-1.5e+00\n0.0e+00\n", None),
        ("move;\n3;\n-1,5;\n0;\n;\n", "Move"),
        ("move\n3\n-1.5\n0\n".encode("utf-16"), None),
        (gzip.compress(b"3\n-1.5\n0\n", mtime=0), None),
        (",0\n0,3\n1,-1.5\n2,0\n", None),
        ('"","x"\n"1",3\n"2",-1.5\n"3",0\n', None),
        ("day;move\n2024-01-02;3\n2024-01-03;-1,5\n2024-01-04;0\n", "move"),
        ("7 3\n8 -1.5\n9 0\n", "2"),
    ],
)
def test_each_way_of_saving_reads_the_same(read, content, wanted):
    assert read(content, wanted).values.tolist() == [3, -1.5, 0]


def test_parquet(read, tmp_path):
    pl.DataFrame({"n": [3, None]}).write_parquet(tmp_path / "n.parquet")
    assert read((tmp_path / "n.parquet").read_bytes()).values == pytest.approx([3, math.nan], nan_ok=True)


def test_an_index_is_not_read_as_the_whole_part_of_a_decimal(read):
    assert read(",count\n0,3\n1,5\n2,0\n").values.tolist() == [3, 5, 0]


def test_missing_values_keep_their_places(read):
    column = read('move\nNA\n1\n""\n2\n')
    assert column.values == pytest.approx([math.nan, 1, math.nan, 2], nan_ok=True)
    assert column.places == [2, 3, 4, 5]


@pytest.mark.parametrize(
    "content", ["time,price\n1,182\n2,183\n", "1700000000,182\n1700000001,183\n", "", "{}"]
)
def test_other_files_are_left_to_the_reader_of_ticks(read, content):
    assert read(content) is None


@pytest.mark.parametrize(
    ("content", "wanted", "message"),
    [
        ("move\n1\n2\n3\nTotal\n", None, "line 5: move 'Total' is not a number"),
        ("1x\n2\n3\n4\n", None, "line 1: column 1 '1x' is not a number"),
        ("move\nabout 1.5\n2\n3\n", None, "line 2: move 'about 1.5' is not a number"),
        ("move\n1\n(2)\n(3)\n", None, r"line 3: move '\(2\)' is not a number"),
        ("day,n\n1,2\n2,4\nTotal,6\n", "n", "line 4: day 'Total' marks a summary"),
        ("day,n\n", "n", "has no rows"),
        ("1\n2\ninf\n", None, "line 3: .* is not a finite number"),
        ("n\n1,234\n2,345\n", None, "may mark decimals or thousands"),
        ("a,b\n1,2\n3,4\n", "c", "has no column 'c': its columns are 'a', 'b'"),
    ],
)
def test_a_fault_is_named(read, content, wanted, message):
    with pytest.raises(InputError, match=message):
        read(content, wanted)


def test_bad_rows_are_skipped_on_request(read):
    assert read("1\n2\noops\n3\n", skip_bad_rows=True).places == [1, 2, 4]
