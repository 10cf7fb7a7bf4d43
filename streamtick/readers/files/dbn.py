"""This module reads Databento's binary format, DBN, by converting it to CSV."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

from streamtick.errors import InputError
from streamtick.readers.files.sources import Source


def dbn_as_csv(source: Source) -> Source:
    """A DBN file as the CSV that Databento would have sent."""
    try:
        import databento_dbn as dbn
    except ImportError:
        raise InputError("is DBN, which needs the databento extra: pip install databento-dbn") from None

    def transcoder(sink: IO[bytes]) -> Any:
        return dbn.Transcoder(sink, dbn.Encoding.CSV, dbn.Compression.NONE, pretty_px=True, pretty_ts=False)  # type: ignore[arg-type]

    def reopen() -> IO[bytes]:
        return io.BufferedReader(_Transcoded(source.open(), transcoder, dbn.DBNError))

    return replace(source, open=reopen, plain_path=None)


class _Transcoded(io.RawIOBase):
    def __init__(self, stream: IO[bytes], make: Callable[[IO[bytes]], Any], failure: type[Exception]) -> None:
        self._stream, self._failure = stream, failure
        self._sink = io.BytesIO()
        self._transcoder = make(self._sink)
        self._is_finished = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self._sink.readinto(buffer)) and not self._is_finished:
            self._sink.seek(0)
            self._sink.truncate()
            self._transcode(self._stream.read(1 << 20))
            self._sink.seek(0)
        return count

    def _transcode(self, data: bytes) -> None:
        try:
            if data:
                self._transcoder.write(data)
                return
            if self._transcoder.buffer():
                raise InputError("is cut short in the middle of a record")
            self._is_finished = True
            self._transcoder.flush()
        except self._failure as error:
            raise InputError(f"is not valid DBN ({error})") from error
