"""One clean file, saved again in many ways, always gives the same ticks."""

import bz2
import gzip
import io
import json
import lzma
import re
import sys
import zipfile

import pandas as pd
import polars as pl
import pytest

from streamtick.readers.files.archives import zstd
from streamtick.ticks import Instrument, Trade
from tests.readers.support import messages, simulated_trades

FRAME = simulated_trades()
CSV = FRAME.write_csv()
HEADER, *ROWS = CSV.splitlines()
BODY = "\n".join(ROWS) + "\n"
EXPECTED = [Instrument("ACME", 0.01), *(Trade(name, ts, *rest) for ts, name, *rest in FRAME.rows())]
MOMENT = pl.col("timestamp").cast(pl.Datetime("ns", "UTC"))
NEW_YORK = MOMENT.dt.convert_time_zone("America/New_York")


def spelled(layout, moment=MOMENT):
    return FRAME.with_columns(moment.dt.to_string(layout))


def timed_by(**columns):
    return FRAME.select(pl.exclude("timestamp"), **columns).write_csv()


def priced(spell, separator):
    return FRAME.with_columns(price=pl.Series(map(spell, FRAME["price"]))).write_csv(separator=separator)


def saved(frame, method, **settings):
    buffer = io.BytesIO()
    getattr(frame, method)(buffer, **settings)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def in_pandas():
    frame = pd.DataFrame(FRAME.to_dict(as_series=False))
    return frame.assign(timestamp=pd.to_datetime(frame["timestamp"], utc=True))


SECONDS = pl.col("timestamp") // 10**9
MILLISECONDS = pl.col("timestamp") // 10**6
FRACTION = (MILLISECONDS % 1000).cast(pl.String).str.zfill(3)
DAY = MOMENT.dt.to_string("%Y-%m-%d")

WAYS = {
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "   "),
    "spaces around a date and time": spelled("%F %T%.3f").write_csv().replace(",", " "),
    "a printed pandas frame": in_pandas().to_string(),
    "space after commas": CSV.replace(",", ", "),
    "quoted": FRAME.write_csv(quote_style="always"),
    "quoted after spaces": FRAME.write_csv(quote_style="always").replace(",", ", "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "quoted decimal commas": priced(lambda price: f"{price:.2f}".replace(".", ","), ","),
    "thousands commas": priced(lambda price: f"${price:,.2f}", ","),
    "thousands points": priced(lambda price: f"{price:,.2f}".translate(str.maketrans(",.", ".,")), ";"),
    "thousands spaces": priced(lambda price: f"{price:,.2f}".translate(str.maketrans(",.", "\xa0,")), ";"),
    "zero padding": priced("{:.8f}".format, ","),
    "exponents": priced("{:e}".format, ","),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "doubled cr": CSV.replace("\n", "\r\r\n"),
    "no final newline": CSV.rstrip(),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": f"Zeit;Symbol;Preis (€);Menge\n{BODY.replace(',', ';')}".encode("cp1252"),
    "titles": f"Trades of ACME, March\nExported:,2024-03-15,,\n\n{CSV}",
    "excel's separator line": "sep=;\n" + CSV.replace(",", ";"),
    "comments": f"# made up\n{CSV}# the end\n",
    "blank rows": "\n".join(["", HEADER, "", *ROWS[:9], "  ", ",,,", *ROWS[9:], "", ""]),
    "two files joined": "\n".join([HEADER, *ROWS[:9], "\ufeff" + HEADER, *ROWS[9:]]),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "a line break in a value": FRAME.with_columns(note=pl.lit("one,\ntwo")).write_csv(),
    "pandas' index": in_pandas().to_csv(),
    "pandas' unnamed time index": in_pandas().set_index("timestamp").rename_axis(None).to_csv(),
    "R's row names": "\n".join([HEADER, *(f'"{at}",{row}' for at, row in enumerate(ROWS, 1))]),
    "no header": BODY,
    "no header, with an index": in_pandas().to_csv(header=False),
    "upper case": HEADER.upper() + "\n" + BODY,
    "synonyms": "Date/Time,Ticker,Last,Qty\n" + BODY,
    "decorated": "Time (UTC),#RIC,Trade Price [USD],<VOL>\n" + BODY,
    "reversed columns": FRAME.select(FRAME.columns[::-1]).write_csv(),
    "no symbol": FRAME.drop("symbol").write_csv(),
    "epoch ms": timed_by(time=MILLISECONDS),
    "epoch us": timed_by(time=MILLISECONDS * 1000),
    "epoch ms as floats": timed_by(time=pl.format("{}.0", MILLISECONDS)),
    "epoch ms with exponents": timed_by(time=pl.Series(f"{ts // 10**6:.12E}" for ts in FRAME["timestamp"])),
    "fractional seconds": timed_by(time=pl.format("{}.{}", SECONDS, FRACTION)),
    "seconds and nanoseconds": timed_by(seconds=SECONDS, nanos=pl.col("timestamp") % 10**9),
    "a spreadsheet's days": (timed_by(time=MILLISECONDS / 86_400_000 + 25_569), {"time_unit": "excel"}),
    **{
        layout: spelled(layout).write_csv()
        for layout in (
            "%FT%T%.9fZ",
            "%F %T%.3f UTC",
            "%Y/%m/%d %T%.6f",
            "%Y.%m.%d %T%.3f",
            "%Y.%m.%dD%T%.9f",
            "%Y%m%d-%T%.3f",
            "%Y%m%dT%H%M%S%.3fZ",
            "%Y%m%d%H%M%S%3f",
            "%d.%m.%Y %T,%3f",
            "%d/%m/%Y %T%.3f",
            "%-m/%-d/%y %-I:%M:%S%.3f %p",
            "%d-%b-%Y %T:%3f",
            "%a, %d %b %Y %T%.3f GMT",
            "%B %-d, %Y %T%.3f",
        )
    },
    **{
        f"New York {layout}": spelled(layout, NEW_YORK).write_csv()
        for layout in ("%FT%T%.3f%:z", "%F %T%.3f %z", "%F %T%.3f %Z", "%F %T%.3f America/New_York")
    },
    "trimmed fractions": re.sub(r"\.?0+Z", "Z", spelled("%FT%T%.9fZ").write_csv()),
    "local times": (spelled("%F %T%.3f", NEW_YORK).write_csv(), {"tz": "America/New_York"}),
    "the zone in the header": timed_by(**{"Time (ET)": NEW_YORK.dt.to_string("%F %T%.3f")}),
    "the zone in a column": timed_by(time=NEW_YORK.dt.to_string("%F %T%.3f"), tz=pl.lit("US/Eastern")),
    "date and time": timed_by(date=DAY, time=MOMENT.dt.to_string("%T%.3f")),
    "midnight and time": timed_by(date=DAY + " 00:00:00", time=MOMENT.dt.to_string("%T%.3f")),
    "date, time and ms": timed_by(date=DAY, time=MOMENT.dt.to_string("%T"), ms=MILLISECONDS % 1000),
    "date and digits": timed_by(date=MOMENT.dt.to_string("%Y%m%d"), time=MOMENT.dt.to_string("%H%M%S%3f")),
    "date and ms since midnight": timed_by(date=DAY, time=MILLISECONDS % 86_400_000),
    "every part apart": timed_by(
        **{part: getattr(MOMENT.dt, part)() for part in ("year", "month", "day", "hour", "minute", "second")},
        millisecond=MILLISECONDS % 1000,
    ),
    "the date as an option": (timed_by(time=MOMENT.dt.to_string("%T%.3f")), {"date": "2024-03-14"}),
    "coarser and received times": timed_by(
        local_timestamp=pl.col("timestamp") + 12_345, timestamp=SECONDS, time_msc=MILLISECONDS
    ),
    "columns by name": ("a,b,c,d\n" + BODY, {"columns": "time=a,symbol=B,price=3,size=d"}),
    "columns in order": (BODY, {"columns": "timestamp,-,price,size"}),
    "columns as a mapping": ("a,b,c,size\n" + BODY, {"columns": {"time": "a", "price": "c"}}),
    "newest first": FRAME.reverse().write_csv(),
    "shuffled": FRAME.sample(fraction=1, shuffle=True, seed=1).write_csv(),
    "parquet": saved(FRAME.with_columns(NEW_YORK), "write_parquet"),
    "parquet of other types": saved(
        FRAME.with_columns(
            MOMENT.dt.cast_time_unit("ms"),
            pl.col("symbol").cast(pl.Categorical),
            pl.col("price").cast(pl.Float32),
            pl.col("size").cast(pl.Decimal(9, 2)),
        ),
        "write_parquet",
    ),
    "parquet with float seconds": saved(
        FRAME.with_columns(pl.format("{}.{}", SECONDS, FRACTION).cast(pl.Float64)), "write_parquet"
    ),
    "parquet with date and time": saved(
        FRAME.select(pl.exclude("timestamp"), date=MOMENT.dt.date(), time=MOMENT.dt.time()), "write_parquet"
    ),
    "arrow": saved(FRAME, "write_ipc"),
    "arrow stream": saved(FRAME, "write_ipc_stream"),
    "json lines": FRAME.write_ndjson(),
    "json array": json.dumps(FRAME.to_dicts(), indent=2),
    "json lines like messages": FRAME.select(
        pl.exclude("timestamp"), type=pl.lit("trade"), ts=MILLISECONDS
    ).write_ndjson(),
    **{module.__name__: module.compress(CSV.encode()) for module in (gzip, bz2, lzma, zstd)},
    "zip": zipped({"ACME.csv": CSV, "README.txt": "made up", "__MACOSX/._ACME.csv": b"\0\5"}),
    "zip of many": zipped(
        {"a.csv": FRAME[30:].write_csv(), "b/c.parquet": saved(FRAME[:30], "write_parquet")}
    ),
    "zip within zip": zipped({"inner.zip": zipped({"ACME.csv.gz": gzip.compress(CSV.encode())})}),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_file_saved_another_way_gives_the_same_ticks(way, write):
    content, options = WAYS[way] if isinstance(WAYS[way], tuple) else (WAYS[way], {})
    assert messages(write(content), **options) == EXPECTED


@pytest.mark.parametrize(
    "way",
    ["crlf", "utf-16", "blank rows", "shuffled", "a line break in a value", "json lines", "date and time"],
)
def test_the_size_of_blocks_changes_nothing(way, write, small_blocks):
    assert messages(write(WAYS[way])) == EXPECTED


@pytest.mark.parametrize("name", ["ACME_2024-03-14.csv", "ACME/20240314.csv", "ACME trades 20240314.txt"])
def test_the_symbol_and_the_date_come_from_the_name(name, write):
    content = FRAME.select("price", "size", time=MOMENT.dt.to_string("%T%.3f")).write_csv()
    assert messages(write(content, name)) == EXPECTED


def test_folders_and_globs(write, tmp_path):
    late = write(FRAME[30:].write_csv(), "data [1]/a.csv")
    write(FRAME[:30].write_csv(), "data [1]/deeper/b.csv")
    write("made up", "data [1]/README.md")
    assert messages(late.parent) == EXPECTED
    assert messages(late.parent, late) == EXPECTED
    assert messages(f"{tmp_path}/**/*.csv") == EXPECTED


@pytest.mark.parametrize("way", ["tabs", "gzip", "zip", "parquet"])
def test_standard_input(way, monkeypatch):
    content = WAYS[way].encode() if isinstance(WAYS[way], str) else WAYS[way]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert messages("-") == EXPECTED


def test_a_json_document_may_exceed_the_longest_line(write):
    assert messages(write(FRAME.with_columns(note=pl.lit("x" * 250_000)).write_json())) == EXPECTED


def test_frames():
    in_tokyo = in_pandas().set_index("timestamp").tz_convert("Asia/Tokyo")
    for frame in (FRAME, FRAME.lazy(), in_pandas(), in_tokyo, in_tokyo.rename_axis(None)):
        assert messages(frame) == EXPECTED
    assert messages([FRAME[30:], in_pandas()[:30]]) == EXPECTED
