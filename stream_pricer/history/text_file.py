"""A file as a stream of text, however it was packed and encoded."""

import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from stream_pricer.errors import LogError
from stream_pricer.history import workbook

_BLOCK = 1 << 20  # bytes
_PACKINGS: list[tuple[bytes, Any]] = [(b"\x1f\x8b", gzip.open), (b"\xfd7zXZ\x00", lzma.open)]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_latin_1(error: Any) -> tuple[str, int]:
    """Five bytes mean nothing in Windows-1252; as Latin-1 they still tell two levels apart."""
    return chr(error.object[error.start]), error.start + 1


codecs.register_error("as-latin-1", _as_latin_1)


class TextFile:
    """It can be read again and again, and is held whole only if it is a workbook or a pipe."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.notes: list[str] = []
        self.workbook: bytes | None = None
        self.start = ""  # the first character that is not a space
        self._piped: bytes | None = None
        self._errors = "strict"
        with self._bytes() as stream:
            head = stream.read(_BLOCK)
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
                self.workbook = head + stream.read()
        if self.workbook and not workbook.is_workbook(self.workbook):
            raise LogError(
                f"{path} is an archive, Parquet, or a workbook that is damaged, locked or not "
                ".xlsx; save the log as CSV"
            )
        if not head.strip():
            raise LogError(f"{path} is empty")
        if not self.workbook:
            self._encoding = self._checked(encoding or _evident_encoding(head))
            with self.text() as text:
                self.start = text.read(4096).lstrip()[:1]

    @contextmanager
    def text(self) -> Iterator[IO[str]]:
        with self._bytes() as stream:
            text = io.TextIOWrapper(stream, self._encoding, self._errors, newline="")
            if text.read(1) != "\ufeff":
                text.seek(0)
            yield text

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        try:
            if self._piped is None and not self.path.is_file():
                self._piped = self.path.read_bytes()
            with self._opened() as file:
                magic = file.read(6)
                file.seek(0)
                packed = (unpack for start, unpack in _PACKINGS if magic.startswith(start))
                with next(packed, nullcontext)(file) as stream:
                    yield stream
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or error
            raise LogError(f"cannot read {self.path}: {cause}") from None

    def _opened(self) -> IO[bytes]:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)

    def _checked(self, chosen: str | None) -> str:
        try:
            "".encode(chosen or "utf-8")
        except LookupError:
            raise LogError(f"there is no encoding {chosen!r}") from None
        decoder = codecs.getincrementaldecoder(chosen or "utf-8")()
        with self._bytes() as stream:
            try:
                while block := stream.read(_BLOCK):
                    decoder.decode(block)
                decoder.decode(b"", True)
                return chosen or "utf-8"
            except UnicodeError as error:
                place = stream.tell() - len(block) + getattr(error, "start", 0)
                stream.seek(0)
                row = stream.read(place).count(b"\n") + 1
        if chosen:
            raise LogError(f"row {row} is not {chosen}; name the encoding with --encoding")
        self.notes.append(
            f"Row {row} is not UTF-8, so the file was read as Windows-1252 (--encoding)."
        )
        self._errors = "as-latin-1"
        return "cp1252"


def _evident_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not marked and head[:400].count(0) > len(head[:400]) / 4:
        return "utf-16-le" if head[1:400:2].count(0) > head[0:400:2].count(0) else "utf-16-be"
    return marked
