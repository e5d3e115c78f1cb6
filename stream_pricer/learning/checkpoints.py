"""Saving a learner into a key-value table, and loading it back.

A checkpoint is a head that names immutable pieces, and the journal offset that they add up to.
No key is ever written twice, so a writer that has lost its place cannot damage its successor's
checkpoint, and one that dies half-way leaves only garbage. A head's key names its author.
"""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from stream_pricer.catalogue import records as trade_records
from stream_pricer.errors import PricerError
from stream_pricer.joining.tracked import Tracked
from stream_pricer.learning import records, removed
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.records import Blob, Head
from stream_pricer.model.samples import Samples
from stream_pricer.stored import envelope
from stream_pricer.stored.assessment import ASSESSMENT
from stream_pricer.stored.record import AS_IS, Codec, Record

_FULL_BLOCK_CELLS = 50_000  # 400 kB of x, which is the most that is ever written a second time
_MOST_DELTAS = 500  # keeps the head small, and bounds what a successor must apply
_SOURCE = "the learner's table"
_PIECE_HEADER = b'{"format":%d}\n' % envelope.FORMAT

Read = Callable[[Blob], dict[str, Any]]


class Incomplete(PricerError):
    """The table has checkpoints, and none of them is whole."""


@dataclass(frozen=True)
class Checkpoint:
    pieces: dict[str, bytes]
    head: dict[str, bytes]
    live: set[str]  # every key that it needs, old or new


def random_name() -> str:
    return secrets.token_hex(8)


class _Chain:
    """Tracked mappings, saved as a full copy and then as what changed."""

    def __init__(self, **parts: tuple[Tracked[Any], Codec | Record[Any]]) -> None:
        self.parts = parts
        self.items = 0
        self.deltas: list[Blob] = []

    def save(self, blob: Callable[..., Blob]) -> None:
        """Starts over from a full copy once the changes outweigh one."""
        live = sum(len(tracked.items) for tracked, _ in self.parts.values())
        whole = self.items > 2 * live or not 0 < len(self.deltas) < _MOST_DELTAS
        changes = {}
        for name, (tracked, codec) in self.parts.items():
            popped, put = tracked.changes(whole=whole)
            changes[name] = popped, [(key, codec.dump(value)) for key, value in put]
        items = sum(len(popped) + len(put) for popped, put in changes.values())
        if whole:
            self.deltas = []
            self.items = 0
        if whole or items:
            self.deltas = [*self.deltas, blob(**changes)]
            self.items += items

    def load(self, deltas: list[Blob], items: int, read: Read) -> None:
        self.deltas = deltas
        self.items = items
        for delta in map(read, deltas):
            for name, (tracked, codec) in self.parts.items():
                popped, put = delta[name]
                tracked.apply(popped, ((key, codec.load(value)) for key, value in put))


class Checkpoints:
    """`room` is about the most bytes that a value may have. `new_name` never repeats itself."""

    def __init__(
        self,
        learner: Learner,
        room: int = envelope.MOST_BYTES,
        new_name: Callable[[], str] = random_name,
    ) -> None:
        self.learner = learner
        self._step = min(room, envelope.MOST_BYTES)
        self._new_name = new_name
        self._name = new_name()
        self.author: str | None = None  # of the checkpoint that was last loaded or made
        self._blocks: list[tuple[int, int, bool, Blob]] = []
        self._summary: tuple[int, Blob] = (0, [])
        self._pieces: dict[str, bytes] = {}
        join = learner.join
        rollups = learner.ledger.rollups
        self._join = _Chain(
            open=(join.open, records.CASE),
            early=(join.early, records.EARLY),
            closed=(join.closed, AS_IS),
        )
        self._rollups = _Chain(
            products=(rollups.products, records.PRODUCT), days=(rollups.days, records.DAY)
        )
        chains = trade_records.chains(learner.trade)
        chains["assessment"] = {"assessment": (learner.trainer.assessments, ASSESSMENT)}
        chains["aside"] = {"aside": (learner.trainer.aside, AS_IS)}
        self._trade = {name: _Chain(**parts) for name, parts in chains.items()}

    def save(self, offset: int = 0) -> Checkpoint:
        """`offset` is that of the next journal record to fold."""
        learner = self.learner
        ledger = learner.ledger
        self._save_samples()
        self._join.save(self._blob)
        for chain in (self._rollups, *self._trade.values()):
            chain.save(self._blob)
        head = Head(
            lineage=learner.lineage,
            offset=offset,
            figures=self._blob(
                ledger=records.LEDGER.dump(ledger) | records.TRIAL.dump(ledger.trial),
                outages=records.OUTAGES.dump(learner.join.outages),
                balance=records.BALANCE.dump(learner.join.balance),
                sources=records.SOURCES.dump(learner.join.sources),
                episode=[learner.trainer.episode, learner.trainer.in_episode],
                version=learner.trainer.version,
                trade=trade_records.dump_figures(learner.trade),
            ),
            blocks=self._blocks,
            summary=self._summary,
            join_deltas=self._join.deltas,
            join_items=self._join.items,
            rollup_deltas=self._rollups.deltas,
            rollup_items=self._rollups.items,
            layout=learner.settings.layout,
            trade={name: (chain.deltas, chain.items) for name, chain in self._trade.items()},
        )
        self.author = self._name
        key = f"head/{self.author}/{self._new_name()}"
        data = envelope.dump(envelope.FORMAT, **records.HEAD.dump(head))
        pieces, self._pieces = self._pieces, {}
        return Checkpoint(pieces, {key: data}, {key, *head.keys})

    def load(
        self, table: Mapping[str, bytes], author: str | None = None, *, figures_only: bool = False
    ) -> int:
        """Load a fresh learner from the newest whole checkpoint, of `author` if it has one.

        Returns the checkpoint's offset, or 0 if there is none.
        """
        if not (whole := _whole_heads(table, self.learner.lineage)):
            return 0
        self.author, head = max(whole, key=lambda one: (one[0] == author, one[1].offset))

        def read(blob: Blob) -> dict[str, Any]:
            data = b"".join(table[key].partition(b"\n")[2] for key in blob)
            return envelope.load(data, _SOURCE) or {}

        figures = read(head.figures)
        ledger = self.learner.ledger
        saved = figures["ledger"]
        records.LEDGER.load_into(ledger, saved)
        # Format 1 has no guard, so all of its evidence counts as since the last resume.
        records.TRIAL.load_into(ledger.trial, {"fresh": saved["arms"]} | saved)
        self._rollups.load(head.rollup_deltas, head.rollup_items, read)
        for name, (deltas, items) in head.trade.items():
            if not (figures_only and name in ("orders", "summary", "aside")):
                self._trade[name].load(deltas, items, read)
        if "trade" in figures:
            trade_records.load_figures(self.learner.trade, figures["trade"])
        if not figures_only:
            self._load_learning(head, figures, read)
        return head.offset

    def stop_tracking(self) -> None:
        """For a learner that is not saved often, where the list of changes would only grow."""
        for chain in (self._join, self._rollups, *self._trade.values()):
            for tracked, _ in chain.parts.values():
                tracked.stop_tracking()

    def _load_learning(self, head: Head, figures: dict[str, Any], read: Read) -> None:
        learner = self.learner
        join = learner.join
        trainer = learner.trainer
        self._blocks = head.blocks
        self._summary = head.summary
        self._join.load(head.join_deltas, head.join_items, read)
        join.outages = records.OUTAGES.load(figures["outages"] | {"window": join.window})
        join.balance = records.BALANCE.load(figures["balance"])
        join.sources = records.SOURCES.load(figures.get("sources", {}))
        now = learner.settings.layout
        layout = head.layout or (*learner.settings.features.earlier, now)[0]
        trainer.count = trainer.summarised = head.summary[0]
        summary = read(head.summary[1]) if trainer.summarised else {}
        if summary:
            trainer.summary = trainer.estimator.load_summary(summary, layout)
        old = []
        for first, end, _, blob in head.blocks:
            samples = records.SAMPLES.load(read(blob)).between(trainer.count - first, end - first)
            if layout != now:
                old.append(samples)
                samples = replace(samples, x=learner.converted_x(samples.x, layout.names))
            trainer.add(samples, [])
        if layout != now:
            removed.take_back(trainer)
            retained = Samples.joined(old or [Samples.none(len(layout.names))])
            removed.set_aside(trainer, retained, summary, layout)
            for key, case in list(join.open.items.items()):
                offers = [learner.converted(offer, layout.names) for offer in case.offers]
                join.open.put(key, case._replace(offers=offers))
            # The next checkpoint is written whole, in the new columns.
            self._blocks = []
            self._summary = (0, [])
            self._join.deltas = []
        join.recount()
        trainer.episode, trainer.in_episode = figures["episode"]
        trainer.version = figures["version"]

    def _save_samples(self) -> None:
        """Samples go in blocks. The last is written again, longer, until it is full."""
        trainer = self.learner.trainer
        summarised = trainer.summarised
        if summarised != self._summary[0]:
            blob = self._blob(**trainer.estimator.save_summary(trainer.summary))
            self._summary = (summarised, blob)
        self._blocks = [block for block in self._blocks if block[1] > summarised]
        first = self._blocks[-1][1] if self._blocks else summarised
        if first == trainer.count:
            return
        if self._blocks and not self._blocks[-1][2]:
            first = max(self._blocks.pop()[0], summarised)
        samples = trainer.samples.between(first - summarised, trainer.count - summarised)
        blob = self._blob(**records.SAMPLES.dump(samples))
        self._blocks.append((first, trainer.count, samples.x.size >= _FULL_BLOCK_CELLS, blob))

    def _blob(self, **fields: object) -> Blob:
        data = envelope.dump(envelope.FORMAT, **fields)
        name = self._new_name()
        pieces = {
            f"piece/{name}/{start}": _PIECE_HEADER + data[start : start + self._step]
            for start in range(0, len(data), self._step)
        }
        self._pieces |= pieces
        return list(pieces)


def _whole_heads(table: Mapping[str, bytes], lineage: int) -> list[tuple[str, Head]]:
    """Each with its author."""
    heads = [
        (key.split("/")[1], records.HEAD.load(saved))
        for key in table
        if key.startswith("head/")
        and (saved := envelope.load(table[key], _SOURCE))
        and saved["lineage"] == lineage
    ]
    whole = [(author, head) for author, head in heads if head.keys <= table.keys()]
    if heads and not whole:
        raise Incomplete(
            "records are missing from the learner's changelog; restore the topic, or run "
            "`stream-pricer reset` to learn afresh"
        )
    return whole
