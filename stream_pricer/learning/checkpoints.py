"""Saving a learner into a key-value table, and loading it back.

A checkpoint is a head that names immutable pieces, and the journal offset that they add up to.
No key is ever written twice, so a writer that has lost its place cannot damage its successor's
checkpoint, and one that dies half-way leaves only garbage. The newest whole checkpoint counts.
"""

import secrets
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.joining.balance import Balance
from stream_pricer.joining.outages import Outages
from stream_pricer.joining.tracked import Tracked
from stream_pricer.learning.learner import Learner
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Sets
from stream_pricer.stored import envelope

_PIECE_BYTES = 900_000
_FULL_BLOCK_CELLS = 50_000
_MOST_DELTAS = 500
_SOURCE = "the learner's table"
_PIECE_HEADER = b'{"format":%d}\n' % envelope.FORMAT

Blob = list[str]  # the keys of its pieces


@dataclass(frozen=True)
class Checkpoint:
    """Write `pieces`, then `head`; only a writer that still holds its place deletes the rest."""

    pieces: dict[str, bytes]
    head: dict[str, bytes]
    live: set[str]


class Checkpoints:
    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self.offset = 0  # of the next journal record to fold
        self._blocks: list[tuple[int, int, bool, Blob]] = []  # first, end, whether full
        self._deltas: list[Blob] = []
        self._delta_items = 0
        self._summary: tuple[int, Blob] = (0, [])
        self._pieces: dict[str, bytes] = {}

    def save(self) -> Checkpoint:
        learner, join = self.learner, self.learner.join
        self._save_samples()
        self._save_join()
        figures = self._blob(
            ledger=learner.ledger.save(),
            outages=vars(join.outages),
            balance=vars(join.balance),
            episode=[learner.trainer.episode, learner.trainer.in_episode],
            version=learner.trainer.version,
        )
        head = {
            "lineage": learner.lineage,
            "offset": self.offset,
            "figures": figures,
            "blocks": self._blocks,
            "deltas": self._deltas,
            "delta_items": self._delta_items,
            "summary": self._summary,
        }
        key, pieces, self._pieces = f"head/{secrets.token_hex(8)}", self._pieces, {}
        return Checkpoint(pieces, {key: envelope.dump(**head)}, {key, *_keys(head)})

    def load(self, table: Mapping[str, bytes]) -> None:
        """Restore a fresh learner from the newest whole checkpoint of its lineage, if any."""
        records = (envelope.load(table[key], _SOURCE) for key in table if key.startswith("head/"))
        heads = [head for head in records if head and head["lineage"] == self.learner.lineage]
        whole = [head for head in heads if all(key in table for key in _keys(head))]
        if not whole:
            if heads:
                raise PricerError(
                    "records are missing from the learner's changelog; restore the topic, or run "
                    "`stream-pricer reset` to learn afresh"
                )
            return
        head = max(whole, key=lambda head: head["offset"])

        def read(blob: Blob) -> dict[str, Any]:
            data = b"".join(table[key].partition(b"\n")[2] for key in blob)
            return envelope.load(data, _SOURCE) or {}

        self.offset, self._deltas, self._delta_items = (
            head["offset"],
            head["deltas"],
            head["delta_items"],
        )
        self._blocks, self._summary = list(map(tuple, head["blocks"])), tuple(head["summary"])
        learner, join, trainer = self.learner, self.learner.join, self.learner.trainer
        for delta in map(read, self._deltas):
            for name, tracked in self._tracked().items():
                tracked.apply(*delta[name])
        join.recount()
        figures = read(head["figures"])
        learner.ledger.restore(figures["ledger"])
        join.outages = Outages(**figures["outages"] | {"window": join.window})
        join.balance = Balance(**figures["balance"])
        trainer.count = trainer.folded = self._summary[0]
        if trainer.folded:
            trainer.summary = trainer.policy.load_summary(read(self._summary[1]))
        for first, end, _, blob in self._blocks:
            trainer.add(_samples(read(blob)).between(trainer.count - first, end - first), [])
        trainer.episode, trainer.in_episode = figures["episode"]
        trainer.version = figures["version"]

    def _tracked(self) -> dict[str, Tracked[Any]]:
        join = self.learner.join
        return {"open": join.open, "early": join.early, "closed": join.closed}

    def _save_join(self) -> None:
        """Append what changed; start over from a full copy once the changes outweigh one."""
        live = sum(len(tracked.items) for tracked in self._tracked().values())
        whole = self._delta_items > 2 * live or not 0 < len(self._deltas) < _MOST_DELTAS
        changes = {name: tracked.changes(whole=whole) for name, tracked in self._tracked().items()}
        items = sum(len(popped) + len(put) for popped, put in changes.values())
        if whole:
            self._deltas, self._delta_items = [], 0
        if whole or items:
            self._deltas.append(self._blob(**changes))
            self._delta_items += items

    def _save_samples(self) -> None:
        """Samples go in blocks. The last is written again, longer, until it is full."""
        trainer = self.learner.trainer
        if trainer.folded != self._summary[0]:
            blob = self._blob(**trainer.policy.save_summary(trainer.summary))
            self._summary = (trainer.folded, blob)
        self._blocks = [block for block in self._blocks if block[1] > trainer.folded]
        first = self._blocks[-1][1] if self._blocks else trainer.folded
        if first == trainer.count:
            return
        if self._blocks and not self._blocks[-1][2]:
            first = max(self._blocks.pop()[0], trainer.folded)
        samples = trainer.samples.between(first - trainer.folded, trainer.count - trainer.folded)
        blob = self._blob(
            x=envelope.pack(samples.x),
            prices=envelope.pack(samples.prices),
            sizes=samples.sets.sizes,
            chosen=samples.chosen,
        )
        self._blocks.append((first, trainer.count, samples.x.size >= _FULL_BLOCK_CELLS, blob))

    def _blob(self, **fields: object) -> Blob:
        data, name = envelope.dump(**fields), secrets.token_hex(8)
        pieces = {
            f"piece/{name}/{start}": _PIECE_HEADER + data[start : start + _PIECE_BYTES]
            for start in range(0, len(data), _PIECE_BYTES)
        }
        self._pieces |= pieces
        return list(pieces)


def _keys(head: dict[str, Any]) -> Iterator[str]:
    for blob in (head["figures"], head["summary"][1], *head["deltas"]):
        yield from blob
    for block in head["blocks"]:
        yield from block[3]


def _samples(saved: dict[str, Any]) -> Samples:
    sets = Sets(saved["sizes"])
    x = envelope.unpack(saved["x"]).reshape(sets.rows, -1)
    return Samples(x, envelope.unpack(saved["prices"]), sets, np.array(saved["chosen"]))
