"""A LocalPricer that keeps everything in a folder, as a checkpoint and the journal since.

A refit, a control record and a new period each bring a checkpoint with them. So the journal holds
only what can simply be folded again, and a restart comes to the very same state.
"""

import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

from stream_pricer.core.working import save_progress, save_warm_start
from stream_pricer.errors import DataError, PricerError
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.local import LocalPricer
from stream_pricer.processes import without_gc
from stream_pricer.settings import Settings
from stream_pricer.standalone.database import Contents, Database, Writes, writing
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.journal import Entry

KEPT = {"parameters": 100, "periods": 400}  # models, and the periods that `explain` can look up
_MOST_CONTROL = 200  # records, after which one copy stands for them
# Of the journal, which a restart folds again in about a second.
_MOST_ENTRIES = 2_000
_MOST_BYTES = 4_000_000


class DurablePricer(LocalPricer):
    """What a call has changed is on the disk when it returns. `open_data` makes one.

    If that raises DataError, the change stays in memory, and goes with the next that is written.
    """

    def __init__(self, database: Database, settings: Settings, clock: Callable[[], float]) -> None:
        self.database = database
        self.host_commits = False  # a host that sets it writes `take_writes` itself
        self._given = settings
        self.read_clock = clock
        self.is_whole_change = False
        self.reload()

    def reload(self) -> None:
        self.writes = Writes()
        self._journal: list[bytes] = []  # that has yet to join those
        self.journaled = (0, 0)  # entries and bytes since the checkpoint
        self._saved: dict[str, Any] = {}  # what stood for each part when it was last written
        self._live: set[str] = set()
        self._inbox_read = 0
        self._checkpoints: Checkpoints | None = None
        with without_gc():
            if (contents := self.database.read()) is None:
                super().__init__(self._given, self.read_clock)
                return
            archive = contents.archive
            self._live = set(archive.table)
            self._checkpoints = self._take_up(archive, self._given, contents.journal)
        self.journaled = len(contents.journal), sum(map(len, contents.journal))
        self._saved = self._landmarks() | {"counters": archive.host.get("counters")}
        self._fit_settings()
        if save_progress(self.engine.learner) != archive.host.get("progress"):
            self._saved.pop("refits")  # the settings may have changed
        self.obey(contents.inbox)

    def obey(self, inbox: dict[int, bytes]) -> None:
        """Take in the control records that other processes have left."""
        for number, record in inbox.items():
            if number > self._inbox_read:
                self._inbox_read = number
                self.tell(record)

    @contextmanager
    def whole_change(self) -> Iterator[None]:
        """All that is done inside is saved in one transaction, or else none of it is.

        Inside it the engine may be driven directly, and a leap of the clock is taken to be true.
        """
        if self.is_whole_change:
            yield
            return
        self._clock_returns()
        self.commit()
        self.is_whole_change = True
        self.watch.leap = None
        self._leap = []
        try:
            yield
            self.watch.leap = None
            self._leap = []
            self.database.write(self.take_writes(checkpoint=True))
        except BaseException:
            self.is_whole_change = False
            self.reload()
            raise
        self.is_whole_change = False

    @contextmanager
    def changed_settings(self, settings: Settings) -> Iterator[None]:
        """As after a restart with them, unless the block raises. It must begin a whole change."""
        before, self._given = self._given, settings
        try:
            self.reload()
            yield
        except BaseException:
            self._given = before
            raise

    def _clock_returns(self) -> None:
        if self.watch.leap and self.read_clock() < self.watch.leap[1]:
            self.watched_time()

    def commit(self, *, checkpoint: bool = False) -> None:
        if writes := self.take_writes(checkpoint=checkpoint):
            try:
                self.database.write(writes)
            except DataError:
                self.give_back(writes)
                raise

    def give_back(self, writes: Writes) -> None:
        """Those that could not be written."""
        self.writes.statements[:0] = writes.statements

    def take_writes(self, *, checkpoint: bool = False) -> Writes:
        """All that has changed since the last call."""
        writes = self.writes
        now = self._landmarks()
        changed = {name for name, mark in now.items() if self._saved.get(name, ()) != mark}
        entries, size = self.journaled
        long = entries > _MOST_ENTRIES or size > _MOST_BYTES
        if checkpoint or long or changed - {"leap"} or self._checkpoints is None:
            self._checkpoint(writes, changed)
        elif self._journal:
            writes.append("journal", self._journal)
        if "leap" in changed:
            first, count = self._saved.get("leap", (None, 0))
            if first != now["leap"][0]:
                writes.trim("leap")
                count = 0
            writes.append("leap", self._leap[count:])
        # The clock's last reading is not worth a write of its own.
        if writes or self.quoter.counter.tally.counts:
            now["counters"] = self._counters()
            if now["counters"] != self._saved.get("counters"):
                writes.put("host", {"counters": now["counters"]})
        self._saved |= now
        self._journal = []
        self.writes = Writes()
        return writes

    def _landmarks(self) -> dict[str, Any]:
        """For each part that the journal does not hold, something that changes when it does."""
        learner = self.engine.learner
        totals = learner.ledger.totals
        model, serving = self.engine.model, self.decider.model
        return {
            "control": (len(self._control), self._control[-1]),
            "parameters": model and (model.version, model.time),
            "periods": (self.period, self.period and serving and serving.version),
            "refits": (totals.get("refits"), totals.get("refits_failed")),
            "inbox": self._inbox_read,
            "leap": (self._leap[0] if self._leap else None, len(self._leap)),
        }

    def _checkpoint(self, writes: Writes, changed: set[str]) -> None:
        learner = self.engine.learner
        if self._checkpoints is None:
            self._checkpoints = Checkpoints(learner)
            changed = changed | {"refits"}
        checkpoint = self._checkpoints.save()
        writes.trim("journal")
        writes.drop_pieces(self._live - checkpoint.live)
        writes.put("pieces", checkpoint.pieces | checkpoint.head)
        writes.put("host", {"progress": save_progress(learner)})
        self._live = checkpoint.live
        self.journaled = (0, 0)
        if "refits" in changed:
            writes.put("host", {"warm_start": save_warm_start(learner)})
        if "control" in changed:
            whole = len(self._control) <= _MOST_CONTROL
            writes.trim("control")
            writes.append("control", self._control if whole else [self.deployment.copy(read=0)])
        if "inbox" in changed:
            writes.clear_inbox(self._inbox_read)
        for name in changed & KEPT.keys():
            writes.append(name, self._models()[name])
            writes.trim(name, KEPT[name])

    def _folded(self, entries: Sequence[Entry]) -> None:
        if not self.is_whole_change:
            super()._folded(entries)
            records = [entry.encode(self.deployment.lineage) for entry in entries]
            self._journal += records
            count, size = self.journaled
            self.journaled = count + len(records), size + sum(map(len, records))

    def archived(self) -> Archive:
        self._checkpoints = None  # a snapshot takes away the list of what has changed
        return super().archived()

    def _keep_for_return(self) -> None:
        if not self.is_whole_change:
            super()._keep_for_return()

    def _go_back(self, now: float) -> None:
        self._checkpoints = None
        # The models and periods of the time that never was.
        for name in KEPT:
            self.writes.trim(name)
            self._saved.pop(name, None)
        super()._go_back(now)


def _committing(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(pricer: DurablePricer, *arguments: Any, **named: Any) -> Any:
        result = method(pricer, *arguments, **named)
        if not (pricer.host_commits or pricer.is_whole_change):
            pricer.commit()
        return result

    return call


# Every one, so that a new method cannot be left out.
for _name, _method in vars(LocalPricer).items():
    if inspect.isfunction(_method) and not _name.startswith("_"):
        setattr(DurablePricer, _name, _committing(_method))


@contextmanager
def open_data(
    folder: Path, settings: Settings, clock: Callable[[], float] = time.time
) -> Iterator[DurablePricer]:
    """Creates the data if there is none. Raises PricerError if another process is writing it."""
    with writing(folder) as database:
        pricer = DurablePricer(database, settings, clock)
        pricer.commit()
        yield pricer
        # It only spares the next start the journal.
        with suppress(DataError):
            pricer.commit(checkpoint=pricer.journaled[0] > 0)


def read_data(
    folder: Path, settings: Settings, clock: Callable[[], float] = time.time
) -> tuple[LocalPricer, Contents]:
    """A copy in memory, whoever is writing. Nothing that is done to it is saved."""
    with closing(Database(folder)) as database, without_gc():
        if (contents := database.read(history=True)) is None:
            raise PricerError(f"{folder} holds no data yet")
        pricer = LocalPricer.from_archive(contents.archive, settings, clock, contents.journal)
    pricer.watch.latest = max(pricer.watch.latest, clock())  # a copy has no leap to undo
    for record in contents.inbox.values():
        pricer.tell(record)
    return pricer, contents
