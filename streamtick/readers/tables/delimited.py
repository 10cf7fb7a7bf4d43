"""This module reads delimited text, such as CSV, as a table."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial

import polars as pl

from streamtick.errors import InputError
from streamtick.readers.files.text import MAX_LINES_IN_A_ROW, Text, count_of, pieces_of, split_lines
from streamtick.readers.tables import sniffing
from streamtick.readers.tables.base import SAMPLE_ROWS, Block, Wanted, check_width, distinct_names
from streamtick.readers.tables.headers import role_of
from streamtick.readers.wording import shown

LINES_SNIFFED = 200
_LONGEST_TRAILER = 12
_END_BYTES = 16 << 10
NOT_A_ROW = re.compile(r"\s*(#|```|END\|)|[\s,;|\"]*$|[-=+|:\s]+$")  # comments, TAQ's trailer, rules


class DelimitedTable:
    """Values between separators or runs of spaces."""

    def __init__(self, text: Text, *, longest_trailer: int = _LONGEST_TRAILER) -> None:
        self._text, self._longest_trailer = text, longest_trailer
        head = text.head()
        blank = next((at for at, line in enumerate(head) if line.strip()), 0)
        lines = sniffing.rejoined(head[blank : blank + LINES_SNIFFED])
        for line in lines:
            check_width(max(map(line.count, sniffing.SEPARATORS[:-1])))
        separator = sniffing.find_separator(lines)
        if separator is None:
            if sum(bool(line.strip()) for line in lines) > 1:
                raise InputError(f"holds no table of times and prices: it begins {shown(lines[0])}")
            separator = ","
        self.separator = separator
        self._split = sniffing.splitter(separator)
        rows = [self._split(line) for line in lines]
        rows = [
            [] if line.startswith("#") and sniffing.count_values(row) and not is_cell_error(line) else row
            for line, row in zip(lines, rows, strict=True)
        ]
        width = sniffing.usual_width(rows)[0]
        check_width(width)
        header, skipped = sniffing.find_header(rows, width) if width else (None, len(lines))
        self._skip_lines = blank + skipped
        self.has_header = header is not None
        self._header = [name.strip() for name in header or ()]
        self._names = distinct_names(self._name_columns(lines[skipped:], width))
        self._may_skip_columns = True
        self.trailer: list[str] = []
        """The lines after the last row, once the blocks have been read."""
        body = head[self._skip_lines :][:SAMPLE_ROWS]
        sample = self._split_slowly(body[: len(body) - self._count_trailing(body)], 0, self._names)
        self.sample = sample.frame if sample.bad is None else sample.frame.filter(~sample.bad)
        if sample.bad is not None and sample.bad.all():
            sample.places = [place + self._skip_lines + 1 for place in sample.places]
            raise InputError(sample.fault())

    def _name_columns(self, lines: Sequence[str], width: int) -> list[str]:
        header = self._header
        if not header:
            return [""] * width
        if self.separator == " ":
            header = self._header = header[1:] if header[0] == "#" else header
            if len(header) < width and not {"date", "time"} <= {role_of(name) for name in header}:
                self._split = sniffing.split_keeping_moments
                width = sniffing.usual_width([self._split(line) for line in lines])[0]
        rows = [row for row in map(self._split, lines) if len(row) == width]
        if width == len(header) + 1 and not any(len(self._split(line)) == len(header) for line in lines):
            if not any(row[-1].strip() for row in rows):
                return [*header, ""]
            # R and pandas leave the index unnamed. Any other extra field might be half of a decimal comma.
            labels = [row[0] for row in rows]
            counted = all(label.isdecimal() and len(label) < 9 for label in labels)
            if counted or "time" not in {role_of(name) for name in header}:
                return ["", *header]
        while len(header) > width and not header[-1]:
            header = header[:-1]
        return header

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        first = self._skip_lines + 1
        for data, frame in self._tried_quickly(wanted):
            if frame is not None:
                yield Block(frame, range(first, first + frame.height), "line")
                first += frame.height
            elif data.isspace():
                first += data.count(b"\n")
            else:
                lines = split_lines(data)
                yield self._split_slowly(lines, first, list(wanted))
                first += len(lines)

    def _tried_quickly(self, wanted: Wanted) -> Iterator[tuple[bytes, pl.DataFrame | None]]:
        """What polars cannot split is tried again in pieces, so that one odd line slows few others."""
        for data in self._without_trailer(self._text.blocks(skip_lines=self._skip_lines)):
            if (frame := self._split_quickly(data, wanted)) is not None:
                yield data, frame
                continue
            for piece in pieces_of(data):
                yield piece, self._split_quickly(piece, wanted) if len(piece) < len(data) else None

    def _without_trailer(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Lines that may be the trailer wait for the next block, whose rows would make them bad rows."""
        held: list[bytes] = []
        end = b""
        for block in blocks:
            data = b"".join([*held, block]) if held else block
            end = end[-_END_BYTES:] + block[-_END_BYTES:] if len(block) < _END_BYTES else block[-_END_BYTES:]
            lines = end.splitlines(keepends=True)[len(end) >= _END_BYTES :][-2 * _LONGEST_TRAILER :]
            held = lines[len(lines) - self._count_trailing(split_lines(b"".join(lines))) :]
            if kept := len(data) - sum(map(len, held)):
                yield data[:kept]
        self.trailer = [line.strip() for line in split_lines(b"".join(held)) if not NOT_A_ROW.match(line)]

    def _count_trailing(self, lines: Sequence[str]) -> int:
        if sniffing.are_alike([self._split(line) for line in lines[-3:]], len(self._names)):
            return 0
        rows = [self._split(line) for line in lines[-2 * _LONGEST_TRAILER :]]
        count = sniffing.count_trailing(rows, len(self._names))
        is_in_a_value = count and any(line.count('"') % 2 for line in lines[-count:])
        return 0 if count > self._longest_trailer or is_in_a_value else count

    def _split_quickly(self, data: bytes, wanted: Wanted) -> pl.DataFrame | None:
        """Let polars split the block, if it is one whole row to a line and nothing else."""
        if self.separator == " ":
            return None
        quote = '"' if b'"' in data else None  # polars is faster if it need not look for any
        frame = self._parse(data, quote, wanted, wanted)
        if frame is None or any(each.dtype == pl.Float64 and each.max() == math.inf for each in frame):
            # Only the text tells "inf" from the largest double, rounded up as .NET writes it.
            frame = self._parse(data, quote, wanted, {})
        if frame is None:
            return None
        if quote and (b' "' in data or count_of("\n", data) + (data[-1:] != b"\n") != frame.height):
            return None
        if frame[:, -1].has_nulls():  # polars pads short rows
            is_blank = frame.select(pl.all_horizontal(pl.all().is_null()).any()).item()
            if is_blank or count_of(self.separator, data) != frame.height * (len(self._names) - 1):
                return None
        if (first := frame[:, 0]).dtype == pl.String:
            repeats_header = bool(self._header) and (first == self._header[0]).any()
            if repeats_header or b"#" in data or b"\xef" in data or first[-1] == "END":
                return None
        return pl.DataFrame([frame[name] for name in wanted])

    def _parse(self, data: bytes, quote: str | None, wanted: Wanted, kinds: Wanted) -> pl.DataFrame | None:
        """At least the wanted columns, the first and the last."""
        schema = {name: kinds.get(name, pl.String) for name in self._names}
        read = partial(
            pl.read_csv, data, has_header=False, separator=self.separator, schema=schema, quote_char=quote
        )
        needed = [at for at, name in enumerate(schema) if name in wanted or at in (0, len(schema) - 1)]
        try:
            # Reading only some, polars overlooks extra fields. If no row is short, the separators tell.
            if self._may_skip_columns and len(needed) < len(schema) - 1 and not quote:
                frame = read(columns=needed)
                is_even = count_of(self.separator, data) == frame.height * (len(schema) - 1)
                if is_even and not frame[:, -1].has_nulls():
                    return frame
                self._may_skip_columns = False
            return read()
        except pl.exceptions.PolarsError:
            return None

    def _split_slowly(self, lines: Sequence[str], first: int, names: Sequence[str]) -> Block:
        width = len(self._names)
        rows: list[list[str]] = []
        places: list[int] = []
        problems: dict[int, str] = {}
        resume = 0
        for at, line in enumerate(lines):
            if at < resume:
                continue
            fields = self._split(line)
            if len(fields) != width and line.count('"') % 2:
                fields, resume = self._run_on(lines, at) or (fields, 0)
            if NOT_A_ROW.match(line) and not (line[:1] == "#" and is_cell_error(line)):
                continue
            if self._header and fields[0].strip() == self._header[0] and _trimmed(fields) == self._header:
                continue
            if len(fields) < width or (len(fields) > width and any(_trimmed(fields[width:]))):
                problems[len(rows)] = f"has {len(fields)} fields instead of {width}: {shown(line)}"
                fields = [""] * width
            rows.append(fields)
            places.append(first + at)
        positions = {name: at for at, name in enumerate(self._names)}
        columns = {name: [row[positions[name]].strip() or None for row in rows] for name in names}
        block = Block(pl.DataFrame(columns, dict.fromkeys(names, pl.String)), places, "line")
        block.reject_each(problems)
        return block

    def _run_on(self, lines: Sequence[str], at: int) -> tuple[list[str], int] | None:
        """The fields of a row whose quoted value holds line breaks, and the position after it."""
        for end in range(at + 2, min(len(lines), at + MAX_LINES_IN_A_ROW) + 1):
            if len(fields := self._split("\n".join(lines[at:end]))) == len(self._names):
                return fields, end
        return None


def is_cell_error(line: str) -> bool:
    """A spreadsheet's #N/A or #### begins like a comment."""
    return bool(re.match(r"#(N/A|[A-Z/0]+[!?]|##+[,;\t])", line))


def _trimmed(fields: Sequence[str]) -> list[str]:
    return [field.strip() for field in fields]
