"""The journal: quotes, choices, products, orders and time in one log, which the learner folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import starmap
from typing import Any

import msgspec
from msgspec.structs import astuple

from stream_pricer.events.choices import Choice
from stream_pricer.events.orders import Order
from stream_pricer.events.products import Update
from stream_pricer.stored import envelope
from stream_pricer.stored.actions import ACTIONS, Actions, changes, in_force
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.record import Codec, Key, Record, optional

_LISTS = ("offers", "choices", "updates", "orders")
RECENT_REJECTIONS = 10  # what the dashboard shows


class Offer(msgspec.Struct, gc=False):
    """A sampled quote, with what the learner needs to know of it.

    It is stored as a row, so a new field goes last and has a default. Format 1 ends with `x`.
    """

    arrival_id: str
    quote_id: str
    time: float
    phase: str
    episode: int
    late: bool  # went out after the customer had probably gone
    weight: float  # 1 / the chance that it was sampled
    arm_chance: float  # of landing on its side of the holdout; 0 if it took no part
    product_ids: list[str]
    prices: list[float]
    costs: list[float] | None
    predicted: list[float] | None  # revenue, the chance of a purchase; profit, and that at list
    x: str | None  # packed; None if it is sampled only for the dashboard
    list_prices: list[float | None] | None = None
    rules: list[int] | None = None  # the one that bound each price
    cells: Sequence[Any] | None = None  # format 2's, for a holdout of one day. It keeps its place
    tax_rates: list[float] | None = None  # that the prices include; from format 3
    costless: list[bool] | None = None  # those whose cost is missing, and not 0; from format 3


def open_bytes(offers: int, products: int, packed: int) -> int:
    """About how much memory offers take while they wait, with that many characters of x."""
    return 700 * offers + 110 * products + packed


@dataclass
class Tally:
    """What a worker counted since it last reported."""

    time: float = 0.0
    episode: int = 0
    counts: dict[str, float] = field(default_factory=dict)
    rejections: list[dict[str, Any]] = field(default_factory=list)
    price_range: list[float] | None = None
    price_counts: list[int] | None = None

    def count(self, name: str, amount: float = 1) -> None:
        if amount:
            self.counts[name] = self.counts.get(name, 0) + amount

    def count_simulated(self, revenue: float, clairvoyant: float) -> None:
        self.count("simulated")
        self.count("simulated_revenue", revenue)
        self.count("simulated_clairvoyant", clairvoyant)

    def reject(self, records: Sequence[dict[str, Any]]) -> None:
        self.count("rejected", len(records))
        self.rejections = [*self.rejections, *records[-RECENT_REJECTIONS:]][-RECENT_REJECTIONS:]


@dataclass(frozen=True)
class Serving:
    """What the pricers price the catalogue by, from `time` until the period's end."""

    time: float
    model: Model | None  # None for the starting one
    paused: bool
    missed: bool = False  # no learner ran in the period, so pricers heard nothing new in it
    actions: Actions = ()  # those in force

    def same(self, other: "Serving") -> bool:
        versions = [serving.model and serving.model.version for serving in (self, other)]
        actions = [[action.id for action in serving.actions] for serving in (self, other)]
        return (
            versions[0] == versions[1] and actions[0] == actions[1] and self.paused == other.paused
        )

    def following(self, actions: Actions, period_end: float, now: float) -> Iterator["Serving"]:
        """What it has become by `now`, each time that an action began or ended in its period."""
        for time in changes(actions):
            if self.time < time < period_end and time <= now:
                yield replace(self, time=time, actions=in_force(actions, time))


@dataclass(frozen=True)
class Heartbeat:
    """What a running worker says of itself."""

    settings: dict[str, str]  # a digest of each that bears on prices
    jump: float | None  # the seconds by which its system's clock has lately jumped


@dataclass(frozen=True)
class Entry:
    offers: Sequence[Offer] = ()
    choices: Sequence[Choice] = ()
    tally: Tally | None = None
    # Everything that was in the public topics by this time stands earlier in the journal.
    complete_until: float | None = None
    columns: Sequence[str] | None = None  # of the offers' features; in format 1, the founding ones
    updates: Sequence[Update] = ()
    orders: Sequence[Order] = ()
    time: float | None = None  # at which those two were taken in
    serving: Serving | None = None
    heartbeat: Heartbeat | None = None

    def encode(self, lineage: int) -> bytes:
        return envelope.dump(envelope.FORMAT, lineage=lineage, **_ENTRY.dump(self))

    def records(self, lineage: int, room: int = envelope.MOST_BYTES) -> Iterator[bytes]:
        """The entry as records that fit in `room`, but for any one item that does not."""
        room = min(room, envelope.MOST_BYTES)
        divisible = sum(len(getattr(self, name)) for name in _LISTS) > 1
        # Over half of an offer is its x, which shows that they will not fit without writing them.
        size = 2 * sum([len(offer.x) for offer in self.offers if offer.x])
        if size <= room or not divisible:
            data = self.encode(lineage)
            if (size := len(data)) <= room or not divisible:
                yield data
                return
        parts = size // room + 2
        for name in _LISTS:
            items = getattr(self, name)
            step = max(1, len(items) // parts)
            for first in range(0, len(items), step):
                yield from replace(
                    Entry(columns=self.columns, time=self.time),
                    **{name: items[first : first + step]},
                ).records(lineage, room)
        if self.tally or self.complete_until or self.serving:
            yield from replace(self, **dict.fromkeys(_LISTS, ())).records(lineage)  # type: ignore[arg-type]

    @staticmethod
    def decode(data: bytes | None, lineage: int) -> "Entry":
        """An empty entry if the record is from before a reset."""
        record = envelope.load(data, "the journal")
        if record is None or record.get("lineage") != lineage:
            return Entry()
        return _ENTRY.load(record)


OFFERS = Codec(lambda offers: list(map(astuple, offers)), lambda rows: list(starmap(Offer, rows)))
CHOICES = Codec(list, lambda rows: list(starmap(Choice, rows)))
TALLY = Record(Tally, "time", "episode", "counts", "rejections", "price_range", "price_counts")
_MODEL = Codec(Model.to_fields, Model.from_fields)
SERVING = Record(
    Serving,
    "time",
    "paused",
    model=Key(optional(_MODEL)),
    missed=Key(since=3),
    actions=Key(ACTIONS, since=3),
)
_ORDERS = Codec(
    list, lambda rows: [Order._make([*r[:4], [*map(tuple, r[4])], *r[5:]]) for r in rows]
)
_ENTRY = Record(
    Entry,
    offers=Key(OFFERS),
    choices=Key(CHOICES),
    tally=Key(optional(TALLY)),
    complete_until=Key(),
    columns=Key(since=2),
    updates=Key(Codec(list, lambda rows: list(starmap(Update, rows))), since=3),
    orders=Key(_ORDERS, since=3),
    time=Key(since=3),
    serving=Key(optional(SERVING), since=3),
    heartbeat=Key(optional(Record(Heartbeat, "settings", "jump")), since=3),
)
