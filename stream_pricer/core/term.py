"""One term of leadership: recovering an engine, and making what it learns durable.

A leader can crash or freeze at any `await` here, and wake after another has taken over. So a
checkpoint is saved in this order:

1. The new pieces: blocks of samples, and what changed in the join. No key is ever written twice.
2. A head, which names all the live pieces and the journal offset that they add up to.
3. A commit, which names the head's author, and fails if another learner has taken over.
4. Only then, tombstones for everything else.

A new leader loads the committed author's newest head whose pieces are all there, or any author's if
the commit is gone. So a frozen predecessor can delete nothing that its successor needs.

Before each model goes out, the leader makes the same commit, with the model's version. On Kafka
that is a consumer group's commit, with metadata such as {"format":1,"version":7,"author":"…"}. A
successor numbers its models above that, so no two share a version. Each leader also writes with a
producer epoch of its own, so the broker refuses one that froze between the check and the write.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple, Protocol

from stream_pricer.core.engine import Engine
from stream_pricer.learning.checkpoints import Checkpoints, Incomplete, random_name
from stream_pricer.stored import envelope
from stream_pricer.stored.deployment import DELETED
from stream_pricer.stored.parameters import Model

_STARTS_AGAIN = (
    "lost the learner's samples, so learning starts again. The last model prices until there are "
    "enough new ones, or for as long as it is pinned. Any catalogue and orders went with them: "
    "restore a backup, or send them again"
)


class Span(NamedTuple):
    """The offsets of the records that a journal has."""

    first: int
    end: int
    exact: bool = True  # or else the end can fall short


class Storage(Protocol):
    """Where a host keeps things. Each write is durable once it has returned."""

    room: int  # about the most bytes in one value of the table

    def table(self) -> Mapping[str, bytes]: ...

    async def put(self, items: Mapping[str, bytes]) -> None: ...

    async def keep_only(self, keys: Iterable[str]) -> None:
        """Delete the others that this leader has read or written, heads before pieces."""

    async def commit(self, offset: int, note: str) -> bool:
        """False if another leader has taken over. Commits land in the order of the calls."""

    async def committed_note(self) -> str: ...

    async def journal_span(self) -> Span: ...

    async def newest_model(self) -> Model | None:
        """Of this lineage."""

    def highest_version(self) -> int:
        """That any pricer may have, of any lineage."""

    async def send(self, model: Model) -> None: ...

    async def report_loss(self, store: Literal["table", "journal"], what: str) -> None: ...


class Term:
    """After `take_over`, the host folds the journal into `engine` and keeps `offset` in step."""

    def __init__(
        self, engine: Engine, storage: Storage, new_name: Callable[[], str] = random_name
    ) -> None:
        self.engine = engine
        self.offset = 0  # of the next journal record to fold
        self.saved = 0  # the offset of the last checkpoint
        self._storage = storage
        self._checkpoints = Checkpoints(engine.learner, storage.room, new_name)
        self._reserved = 0  # the highest version that this leader or a former one may have sent
        self._author: str | None = None  # of the last checkpoint
        self._recovered = False  # from a checkpoint
        self._backlog_end = 0  # the journal's end at the takeover
        self._counted = False  # the samples, once that has been read

    @property
    def has_caught_up(self) -> bool:
        """Whether it has folded all that any former leader can have."""
        return self.offset >= self._backlog_end

    async def take_over(self) -> None:
        storage = self._storage
        trainer = self.engine.learner.trainer
        # Before the first commit, which replaces what the former leader left.
        note = envelope.load((await storage.committed_note()).encode(), "the learners' group") or {}
        self._reserved = note.get("version", 0)
        try:
            # A frozen leader's late checkpoint can be newer than the committed author's, and rest
            # on pieces whose tombstones are on their way.
            offset = self._checkpoints.load(table := storage.table(), note.get("author"))
            # A head was committed, and only pieces are left, as when its batch was damaged.
            if note.get("author") and {key.partition("/")[0] for key in table} == {"piece"}:
                raise Incomplete
        except Incomplete:
            offset = 0
            await storage.report_loss("table", _STARTS_AGAIN)
        self._recovered = offset > 0
        self._author = self._checkpoints.author
        first, end, exact = await storage.journal_span()
        replaced = offset > end and exact
        self.offset = self.saved = first if replaced else max(offset, first)
        if replaced:
            await storage.report_loss("journal", DELETED)
        # If this leader has been frozen, it was a successor that trimmed them.
        elif 0 < offset < first and await self.still_leading():
            lost = f"lost {first - offset:,} records before they were read"
            await storage.report_loss("journal", lost)
        self._backlog_end = end
        if newest := await storage.newest_model():
            trainer.adopt(newest)
        trainer.version = max(trainer.version, storage.highest_version(), self._reserved)

    async def prepare_refit(self) -> None:
        """Call it before asking the engine what is due."""
        trainer = self.engine.learner.trainer
        # Pricers may have a version that the storage has lost, and they take no lower one.
        trainer.version = max(trainer.version, self._storage.highest_version())
        if self._counted or not self.has_caught_up:
            return
        self._counted = True
        # With the journal read, all that the newest model rests on should be here.
        if trainer.model and trainer.model.samples > trainer.count:
            trainer.outlive_samples()
            if not self._recovered:
                await self._storage.report_loss("table", _STARTS_AGAIN)

    async def still_leading(self) -> bool:
        note = envelope.dump(version=self._reserved, author=self._author).decode()
        return await self._storage.commit(self.saved, note)

    async def publish(self, model: Model) -> bool:
        """False if another leader has taken over.

        A model can still be on its way when that happens. So a commit first reserves its version,
        and a successor numbers its own above that, whether or not the model ever lands.
        """
        self._reserved = max(self._reserved, model.version or 0)
        if leading := await self.still_leading():
            await self._storage.send(model)
        return leading

    async def checkpoint(self) -> None:
        """One at a time. A crash between any two steps leaves only garbage."""
        if (offset := self.offset) == self.saved:
            return
        checkpoint = self._checkpoints.save(offset)
        # 1. The new pieces, under keys that have never been used.
        await self._storage.put(checkpoint.pieces)
        # 2. The head, which makes them a checkpoint.
        await self._storage.put(checkpoint.head)
        self.saved = offset
        self._author = self._checkpoints.author
        # 3. A commit. If it succeeds, any successor starts from this head or a later one.
        if await self.still_leading():
            # 4. Tombstones for all the rest.
            await self._storage.keep_only(checkpoint.live)
