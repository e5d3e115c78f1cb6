"""One file that holds all that a deployment, or a LocalPricer, has learned."""

import gzip
import os
import tempfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stream_pricer.errors import PricerError
from stream_pricer.stored import envelope

_KIND = "stream-pricer backup"


@dataclass(frozen=True, kw_only=True)
class Archive:
    """Each topic's records as they are stored, each with a format version of its own."""

    control: list[bytes]
    parameters: list[bytes]
    periods: list[bytes]
    table: dict[str, bytes]  # one checkpoint
    arrivals: dict[int, int]  # where each partition ended
    made: float | None = None  # when `backup` began, from format 3
    # Only from a host with no broker, which misses nothing while it is stopped.
    host: dict[str, bytes] = field(default_factory=dict)  # all else that it had in memory
    leap: list[bytes] = field(default_factory=list)  # an archive from before one, and all since

    def encode(self) -> bytes:
        return envelope.dump(
            **{name: [data.decode() for data in getattr(self, name)] for name in _LISTS},
            **{name: {k: v.decode() for k, v in getattr(self, name).items()} for name in _MAPS},
            arrivals=list(self.arrivals.items()),
            made=self.made,
        )

    @staticmethod
    def decode(data: bytes, source: str) -> "Archive":
        record: dict[str, Any] = {"host": {}, "leap": []}
        record |= envelope.load(data, source) or {}
        parts: dict[str, Any] = {name: [text.encode() for text in record[name]] for name in _LISTS}
        parts |= {name: {k: v.encode() for k, v in record[name].items()} for name in _MAPS}
        return Archive(**parts, arrivals=dict(record["arrivals"]), made=record.get("made"))

    def write(self, path: Path, *, replace: bool) -> None:
        """Whole or not at all, and for its owner alone: it holds the secret seed."""
        data = gzip.compress(envelope.dump(kind=_KIND) + b"\n" + self.encode(), compresslevel=3)
        write_whole(path, data, replace=replace, mode=0o600)

    @staticmethod
    def read(path: Path) -> "Archive":
        try:
            with gzip.open(path) as file:
                _check_kind(file, path)
                return Archive.decode(file.read(), str(path))
        except EOFError:
            raise PricerError(f"{path} is cut short; use a whole copy") from None
        except (gzip.BadGzipFile, zlib.error, KeyError, TypeError, AttributeError) as error:
            foreign = "Not a gzipped" in str(error)
            problem = f"is not a {_KIND}" if foreign else f"is damaged ({error})"
            raise PricerError(f"{path} {problem}") from None
        except OSError as error:
            raise PricerError(f"cannot read {path}: {error.strerror}") from None


_LISTS = ("control", "parameters", "periods", "leap")
_MAPS = ("table", "host")


def _check_kind(file: gzip.GzipFile, path: Path) -> None:
    if (envelope.load(file.readline(200), str(path)) or {}).get("kind") != _KIND:
        raise PricerError(f"{path} is {'not a ' + _KIND if path.stat().st_size else 'empty'}")


def is_archive(path: Path) -> bool:
    try:
        with gzip.open(path) as file:
            _check_kind(file, path)
    except (OSError, EOFError, zlib.error, PricerError):
        return False
    return True


def write_whole(path: Path, data: bytes, *, replace: bool, mode: int = 0o644) -> None:
    """A reader finds the old file or the new one, and never part of either."""
    if not replace and os.path.lexists(path):
        raise PricerError(f"{path} exists; --force replaces it")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
            with open(partial := Path(folder) / "part", "wb") as file:
                os.chmod(partial, mode)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, path)
    except OSError as error:
        raise PricerError(f"cannot write {path}: {error.strerror}") from None
