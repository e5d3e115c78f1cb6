"""The stored form of everything in a checkpoint. A key, once released, never changes."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from stream_pricer.events.choices import Choice
from stream_pricer.joining.balance import Balance
from stream_pricer.joining.join import Case
from stream_pricer.joining.outages import Outages
from stream_pricer.joining.sources import Sources
from stream_pricer.learning.ledger import Ledger, new_counts
from stream_pricer.learning.means import Arms, Mean
from stream_pricer.learning.rollups import Day, ProductTotals
from stream_pricer.learning.shares import Share
from stream_pricer.learning.trial import Trial
from stream_pricer.learning.zero_costs import ZeroCosts
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Sets
from stream_pricer.settings.features import Layout
from stream_pricer.stored import envelope
from stream_pricer.stored.journal import CHOICES, OFFERS
from stream_pricer.stored.record import AS_IS, TUPLE, Codec, Key, Record, by_name, pairs

Blob = list[str]  # the keys of its pieces


@dataclass(frozen=True, kw_only=True)
class Head:
    """What a checkpoint is made of."""

    lineage: int
    offset: int  # of the next journal record to fold
    figures: Blob
    blocks: list[tuple[int, int, bool, Blob]]  # of samples: first, end, and whether it is full
    summary: tuple[int, Blob]  # how many samples it stands for
    join_deltas: list[Blob]
    join_items: int
    rollup_deltas: list[Blob] = field(default_factory=list)
    rollup_items: int = 0
    layout: Layout | None = None  # None for the founding one
    # The catalogue's chains, by name: the deltas of each, and how many items they have.
    trade: dict[str, tuple[list[Blob], int]] = field(default_factory=dict)

    @property
    def keys(self) -> set[str]:
        blocks = (block[3] for block in self.blocks)
        chains = (self.join_deltas, self.rollup_deltas, *(own[0] for own in self.trade.values()))
        deltas = (blob for own in chains for blob in own)
        return {key for blob in (self.figures, self.summary[1], *deltas, *blocks) for key in blob}


HEAD = Record(
    Head,
    *("lineage", "offset", "figures"),
    blocks=Key(Codec(list, lambda saved: list(map(tuple, saved)))),
    deltas=Key(attribute="join_deltas"),
    delta_items=Key(attribute="join_items"),
    books=Key(attribute="rollup_deltas", since=2),
    book_items=Key(attribute="rollup_items", since=2),
    layout=Key(Codec(list, lambda saved: Layout(*map(tuple, saved))), since=2),
    summary=Key(TUPLE),
    trade=Key(since=3),
)


def _dump_samples(samples: Samples) -> dict[str, Any]:
    return {
        "x": envelope.pack(samples.x),
        "prices": envelope.pack(samples.prices),
        "sizes": samples.sets.sizes,
        "chosen": samples.chosen,
        "baskets": None if samples.baskets is None else envelope.pack(samples.baskets),
    }


def _load_samples(saved: dict[str, Any]) -> Samples:
    sets = Sets(saved["sizes"])
    return Samples(
        x=envelope.unpack(saved["x"]).reshape(sets.rows, -1),
        prices=envelope.unpack(saved["prices"]),
        sets=sets,
        chosen=np.array(saved["chosen"]),
        baskets=envelope.unpack(saved["baskets"]) if saved.get("baskets") else None,
    )


SAMPLES = Codec(_dump_samples, _load_samples)

# The join. A case, an offer and a choice are rows, with their fields in order.


def _load_case(saved: Any) -> Case:
    """Format 1 has no third field, the rest of a basket."""
    more = tuple(CHOICES.load(saved[2] if len(saved) > 2 else ()))
    return Case(OFFERS.load(saved[0]), saved[1] and Choice(*saved[1]), more)


CASE = Codec(lambda case: (OFFERS.dump(case.offers), case.choice, case.more), _load_case)
# Format 1 has one early choice, and not a list of them.
EARLY = Codec(list, lambda saved: CHOICES.load([saved] if isinstance(saved[0], str) else saved))
OUTAGES = Record(
    Outages,
    *("window", "time", "last_report", "last_quote", "due", "usual_reports", "usual_quotes"),
    *("counted", "stretches", "delays", "unseen", "quotes", "reports"),
    doubts=Key(attribute="suspected"),
)
BALANCE = Record(
    Balance,
    *("purchases", "no_purchases", "run", "expired", "purchase_delay", "no_purchase_delay"),
    strays=Key(attribute="no_purchases_in_run"),
)
SOURCES = Record(Sources, next_offsets=Key(pairs(AS_IS), since=2), ahead=Key(pairs(TUPLE), since=2))

# The figures. A product is a row.

_MEAN = Record(
    Mean,
    *("count", "nonzero", "w", "wy", "ww", "wwy", "wwyy"),
    expected=Key(since=2),
    arrivals=Key(since=2),
    more_outcomes=Key(since=2),
)
_MEANS = by_name(_MEAN)
_ARMS = Codec(lambda arms: _MEANS.dump(arms.means), lambda saved: Arms(_MEANS.load(saved)))
_SHARE = Record(Share, "seen", "value")
_COUNTS = Codec(dict, new_counts)
_COUNTS_BY_TIME = pairs(_COUNTS, partial(defaultdict, new_counts))

PRODUCT = Codec(list, ProductTotals._make)
DAY = Record(
    Day,
    *("arrivals", "units", "revenue", "profit", "modelled", "modelled_at_list"),
    arms=Key(Record(Arms, means=Key(_MEANS))),
    estimated=Key(since=3),
)
TRIAL = Record(
    Trial,
    arms=Key(_ARMS, attribute="whole"),
    fresh=Key(_ARMS, since=2),
    since=Key(since=2),
)
LEDGER = Record(
    Ledger,
    *("time", "episode", "width", "rejections", "price_range", "price_counts"),
    totals=Key(_COUNTS),
    money=Key(_COUNTS, since=2),
    shares=Key(by_name(_SHARE, partial(defaultdict, Share)), since=2),
    zero_costs=Key(Record(ZeroCosts, products=Key(pairs(AS_IS)), costed=Key(_SHARE)), since=3),
    buckets=Key(_COUNTS_BY_TIME),
    seconds=Key(_COUNTS_BY_TIME),
)
