import gzip
import io
import zipfile

import numpy as np
import pytest

from streamtick.errors import InputError
from streamtick.readers import read_ticks
from tests.readers.support import messages, refusal, simulated_trades, ticks

CSV = simulated_trades().write_csv()
LINES = CSV.splitlines()
STAMP = LINES[41].split(",")[0]

BAD_ROWS = {
    f"{STAMP},ACME,about 12,1": "price 'about 12' is not a number",
    f"{STAMP},ACME,#DIV/0!,1": "price '#DIV/0!' is not a number",
    f'{STAMP},ACME,"1181,5",1': "price '1181,5' is not a number",
    f"{STAMP},ACME,inf,1": "price 'inf' is not a finite number",
    f"{STAMP},ACME,1181.5,many": "size 'many' is not a number",
    f"{STAMP},ACME,11": "has 3 fields instead of 4",
    f"{STAMP},ACME,1,181.5,1": "has 5 fields instead of 4",
    f'{STAMP},"ACME,1181.5,1': "has 1 fields instead of 4",
    f"{STAMP},,1181.5,1": "symbol is empty",
    f"{STAMP},A|B,1181.5,1": "symbol 'A|B' must have",
    f"{STAMP},\x1b[31mA,1181.5,1": r"symbol '\x1b[31mA' must have",
    "Total,,1181.5,1": "timestamp 'Total' is not a time",
    "#N/A,ACME,1181.5,1": "timestamp '#N/A' is not a time",
}


@pytest.mark.parametrize("row", BAD_ROWS)
def test_a_bad_row_is_reported_with_its_line_or_skipped_and_counted(row, write, small_blocks, caplog):
    path = write("\n".join(["A title", *LINES[:20], "", *LINES[20:41], row, *LINES[41:]]))
    message = refusal(path)
    assert message.startswith(f"{path}, line 44: {BAD_ROWS[row]}")
    assert "--skip-bad-rows" in message
    assert messages(path, skip_bad_rows=True) == messages(write(CSV, "clean.csv"))
    assert "skipped 1 bad row" in caplog.text


def test_a_bad_last_row_comes_to_light_before_the_first_tick(write, small_blocks):
    with pytest.raises(InputError, match="line 62"):
        next(iter(read_ticks(write(CSV + "17104"))))


def test_a_bad_first_row_is_not_taken_for_a_title(write):
    assert "line 1" in refusal(write("\n".join([STAMP, *LINES[1:]])))


def test_a_bad_json_line(write):
    path = write(simulated_trades(3).write_ndjson() + '{"timestamp": 17')
    assert "line 4: is not a whole JSON object" in refusal(path)
    assert len(ticks(path, skip_bad_rows=True)) == 3


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "no rows"),
        ("timestamp,price\n", "no rows"),
        ("Dear reader,\nthere is nothing here.\n", "holds no table"),
        ("timestamp,value\n1710426600,1.5\n", "no price column, nor bid and ask, among 'timestamp', 'value'"),
        ("when,price\n1,1.5\n", "no timestamp column among 'when', 'price'"),
        ("timestamp,bid\n1710426600,1.5\n", "none for the ask"),
        ("timestamp,price,Price\n1710426600,1.5,2.5\n", "--columns price=NAME"),
        ("time,open,high,low,close\n1710426600,1,2,1,2\n", "holds bars, not ticks"),
        ("date,price\n2024-03-14,1.5\n", "--columns time=NAME"),
        ("1710426600,1.51,2.52,3.53\n1710426601,1.52,2.53,3.54\n", "has no header"),
        ("timestamp\tprice\n1710426600\t1,234\n", "--decimal comma or --decimal point"),
        ("timestamp,price\n1710426600,1,52\n1710426601,1,53\n", "has 3 fields instead of 2"),
        ("timestamp,type,price\n1710426600,bid,1.5\n1710426600,ask,1.6\n", "--columns kind="),
        ("timestamp,symbol,price\n1710426600,Né,1.5\n".encode("cp1252"), "--encoding cp1252"),
        (np.random.default_rng(1).bytes(5000), "is neither text nor"),
        (gzip.compress(CSV.encode(), mtime=0)[:-30], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"PAR1 and no more", "cannot be read"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_an_unusable_file_is_refused_with_the_cause(content, expected, write):
    message = refusal(path := write(content))
    assert expected in message
    assert str(path) in message


def test_options_settle_what_was_refused(write):
    comma = write("timestamp\tprice\n1710426600\t1,234\n")
    assert [ticks(comma, decimal=mark)[0].price for mark in ("comma", "point")] == [1.234, 1234]
    legacy = write("timestamp,symbol,price\n1710426600,Né,1.5\n".encode("cp1252"))
    assert ticks(legacy, encoding="cp1252")[0].symbol == "Né"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"tz": "Mars/Olympus"}, "--tz must be"),
        ({"date": "14/03/2024"}, "--date must be"),
        ({"format": "acme"}, "--format must be one of plain"),
        ({"format": "lobster"}, "does not have the columns of --format lobster"),
        ({"columns": "price=cost"}, "has no column 'cost'"),
        ({"columns": "colour=price"}, "names the role 'colour'"),
        ({"encoding": "klingon"}, "--encoding must be"),
        ({"time_unit": "weeks"}, "--time-unit must be"),
        ({"tick_size": 0}, "tick_size must be positive"),
        ({"symbol": "A|B"}, "a symbol must be"),
    ],
)
def test_an_impossible_option_is_refused_at_once(options, expected, write):
    with pytest.raises(InputError, match=expected):
        read_ticks(write(CSV), **options)


def test_what_is_not_there_is_refused_at_once(tmp_path):
    for source, expected in [
        (tmp_path / "a.csv", "a.csv: no such file"),
        (tmp_path, "no tick files"),
        (5, "not int"),
    ]:
        with pytest.raises(InputError, match=expected):
            read_ticks(source)


@pytest.mark.slow
def test_limits(write, monkeypatch):
    assert "a line of over 8 MiB" in refusal(write("timestamp,price\n" + "1" * (20 << 20)))
    assert "over 10,000 columns" in refusal(write("1," * 20_000 + "\n"))
    packed = CSV.encode()
    for _ in range(6):
        packed = gzip.compress(packed)
    assert "packed more than 4 times" in refusal(write(packed))

    monkeypatch.setattr("streamtick.readers.files.archives.ALWAYS_UNPACKED", 1 << 20)
    swollen = CSV.encode() + b"\n" * (20 << 20)
    assert "unpacks to over 250 times" in refusal(write(gzip.compress(swollen)))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("ACME.csv", swollen)
    assert "unpacks to over 250 times" in refusal(write(buffer.getvalue()))
