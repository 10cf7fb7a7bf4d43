"""This module reads Databento's binary format, DBN, by converting it to CSV."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from streamtick.errors import InputError
from streamtick.readers.files.sources import Pulled, Source


def dbn_as_csv(source: Source) -> Source:
    """A DBN file as the CSV that Databento would have sent."""
    try:
        import databento_dbn as dbn
    except ImportError:
        raise InputError("is DBN, which needs the databento extra: pip install databento-dbn") from None

    def csv_blocks() -> Iterator[bytes]:
        stream, sink = source.open(), io.BytesIO()
        as_csv: tuple[Any, Any] = dbn.Encoding.CSV, dbn.Compression.NONE  # its stubs call these text
        transcoder = dbn.Transcoder(sink, *as_csv, pretty_px=True, pretty_ts=False)
        try:
            while data := stream.read(1 << 20):
                transcoder.write(data)
                yield sink.getvalue()
                sink.seek(0)
                sink.truncate()
            if transcoder.buffer():
                raise InputError("is cut short in the middle of a record")
            transcoder.flush()
        except dbn.DBNError as error:
            raise InputError(f"is not valid DBN ({error})") from error
        yield sink.getvalue()

    return replace(source, open=lambda: _stream_of(csv_blocks()), plain_path=None)


def _stream_of(blocks: Iterator[bytes]) -> IO[bytes]:
    block = io.BytesIO()

    def pull(size: int) -> bytes:
        nonlocal block
        if data := block.read(size):
            return data
        block = io.BytesIO(next(filter(None, blocks), b""))
        return block.read(size)

    return io.BufferedReader(Pulled(pull))
