"""A shop's data in SQLite: the parts of an archive, the journal since then, and an inbox.

One process writes. Any other may read, and may leave control records in the inbox for the writer.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from stream_pricer.errors import DataError, PricerError
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.envelope import UnknownFormat

FILE = "pricer.sqlite"
_FORMAT = 1  # of the tables. Each record in them has its own
_BUSY_SECONDS = 10
_WAL_BYTES = 8_000_000  # to which it is cut back after a large transaction
_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE pieces (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE host (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE logs (number INTEGER PRIMARY KEY, name TEXT NOT NULL, record BLOB NOT NULL);
CREATE INDEX logs_by_name ON logs (name, number);
CREATE TABLE inbox (number INTEGER PRIMARY KEY AUTOINCREMENT, record BLOB NOT NULL);
PRAGMA user_version = {_FORMAT};
COMMIT;
"""
_NEWEST = "SELECT number FROM logs WHERE name = ?1 ORDER BY number DESC LIMIT ?2"


class InUse(PricerError):
    """Another process is the writer."""


class Contents(NamedTuple):
    archive: Archive
    journal: list[bytes]
    inbox: dict[int, bytes]


class Writes:
    """Statements that wait to be made in one transaction."""

    def __init__(self) -> None:
        self.statements: list[tuple[str, Sequence[Sequence[object]]]] = []

    def __bool__(self) -> bool:
        return bool(self.statements)

    def put(self, table: str, items: Mapping[str, bytes]) -> None:
        self.statements.append((f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", [*items.items()]))

    def drop_pieces(self, keys: Iterable[str]) -> None:
        self.statements.append(("DELETE FROM pieces WHERE key = ?", [(key,) for key in keys]))

    def append(self, log: str, records: Iterable[bytes]) -> None:
        rows = [(log, record) for record in records]
        self.statements.append(("INSERT INTO logs (name, record) VALUES (?, ?)", rows))

    def trim(self, log: str, kept: int = 0) -> None:
        statement = f"DELETE FROM logs WHERE name = ?1 AND number NOT IN ({_NEWEST})"
        self.statements.append((statement, [(log, kept)]))

    def clear_inbox(self, through: int) -> None:
        self.statements.append(("DELETE FROM inbox WHERE number <= ?", [(through,)]))


class Database:
    """For one thread at a time. It raises DataError, with the cause, for whatever fails."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not has_data(folder):
            raise PricerError(f"{folder} holds no data; `serve` or `reprice` makes it")
        with _explained(folder):
            self.connection = sqlite3.connect(
                folder / FILE, _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            try:
                self.connection.execute("PRAGMA synchronous = FULL")
                self.connection.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
                if (found := self._format()) > _FORMAT:
                    raise UnknownFormat(
                        f"{folder} holds format {found}, and this release reads up to {_FORMAT}; "
                        "upgrade stream-pricer"
                    )
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        self.connection.close()

    def _format(self) -> int:
        return int(self.connection.execute("PRAGMA user_version").fetchone()[0])

    def lay_out(self) -> None:
        with _explained(self.folder):
            if not self._format():
                self.connection.execute("PRAGMA journal_mode = WAL")
                self.connection.executescript(_TABLES)

    def read(self, *, history: bool = False) -> Contents | None:
        """All as of one moment. Only with `history` are there any but the newest models."""
        with self._transaction("BEGIN") as run:
            if not self._format():
                return None

            def log(name: str, most: int = -1) -> list[bytes]:
                query = f"SELECT record FROM logs WHERE number IN ({_NEWEST}) ORDER BY number"
                return [record for (record,) in run.execute(query, (name, most))]

            archive = Archive(
                control=log("control"),
                parameters=log("parameters", -1 if history else 1),
                periods=log("periods", -1 if history else 1),
                table=dict(run.execute("SELECT * FROM pieces")),
                arrivals={},
                host=dict(run.execute("SELECT * FROM host")),
                leap=log("leap"),
            )
            return Contents(archive, log("journal"), self.inbox()) if archive.control else None

    def write(self, writes: Writes) -> None:
        """All or nothing, and on the disk once it returns."""
        try:
            self._write(writes)
        except DataError:
            # The write-ahead log may only have to be emptied into the file to make room.
            with _explained(self.folder):
                self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._write(writes)

    def _write(self, writes: Writes) -> None:
        with self._transaction("BEGIN IMMEDIATE") as run:
            for statement, rows in writes.statements:
                run.executemany(statement, rows)

    def control(self) -> list[bytes]:
        """The control log, and then the inbox."""
        with self._transaction("BEGIN"):
            return [*self.records("control"), *self.inbox().values()]

    def records(self, log: str) -> list[bytes]:
        with _explained(self.folder):
            query = "SELECT record FROM logs WHERE name = ? ORDER BY number"
            return [record for (record,) in self.connection.execute(query, (log,))]

    def inbox(self) -> dict[int, bytes]:
        with _explained(self.folder):
            return dict(self.connection.execute("SELECT * FROM inbox ORDER BY number"))

    def post(self, record: bytes) -> int:
        """Returns its number in the inbox."""
        with self._transaction("BEGIN IMMEDIATE") as run:
            return run.execute("INSERT INTO inbox (record) VALUES (?)", (record,)).lastrowid or 0

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        with _explained(self.folder), self.connection:
            self.connection.execute(begin)
            yield self.connection


def has_data(folder: Path) -> bool:
    with _explained(folder):
        return (folder / FILE).is_file()


@contextmanager
def writing(folder: Path) -> Iterator[Database]:
    """As the only writer. What it creates is for the owner alone, since it holds the seed."""
    with _explained(folder):
        if not folder.is_dir():
            folder.mkdir(0o700, parents=True)
        # Closing any other handle of a file would give up this process's locks on it.
        for path in (folder / "lock", folder / FILE):
            if not path.exists():
                path.touch(0o600)
    with _locked(folder), closing(Database(folder)) as database:
        database.lay_out()
        yield database


def has_writer(folder: Path) -> bool:
    try:
        with _locked(folder, wait=0):
            return False
    except InUse:
        return True


@contextmanager
def _locked(folder: Path, wait: float = 0.25) -> Iterator[None]:
    """SQLite's own lock, on an empty file, works on every system and ends with its process."""
    with _explained(folder):
        lock = sqlite3.connect(folder / "lock", wait, isolation_level=None, check_same_thread=False)
    with closing(lock):
        with _explained(folder):
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                raise InUse(
                    f"another stream-pricer process, such as `serve` or `reprice`, is using "
                    f"{folder}. Stop it, or wait until it has finished"
                ) from None
        yield


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        full = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        advice = ". Make room on its disk; all that was saved before is whole" * full
        raise DataError(f"cannot use {folder}: {error}{advice}") from None
    except sqlite3.DatabaseError as error:
        advice = "move the folder away, and restore a backup"
        raise DataError(f"{folder / FILE} is damaged ({error}); {advice}") from None
    except OSError as error:
        raise DataError(f"cannot use {folder}: {error.strerror}") from None
