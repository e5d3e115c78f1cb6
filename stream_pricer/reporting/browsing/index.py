"""All the products at one moment, as columns that pages are cut from.

`copied` reads the learner in short steps, on its own thread. The rest may run on any thread.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_pricer.catalogue import tally as places
from stream_pricer.catalogue.booking import UNKNOWN_PRODUCTS
from stream_pricer.catalogue.products import Product
from stream_pricer.catalogue.shelf import PLAN
from stream_pricer.catalogue.trade import Trade
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.rollups import ProductTotals
from stream_pricer.model.periods import Calendar
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.pricing.assortment import LIST_PRICE, OWN_COST
from stream_pricer.pricing.binding import RULES
from stream_pricer.reporting.browsing.past_prices import PastPrices
from stream_pricer.reporting.browsing.search import WordIndex
from stream_pricer.reporting.browsing.sold import SalesByDay
from stream_pricer.reporting.stock import outlook, stock_of

_AT_ONCE = 20_000  # rows take a few hundredths of a second, for which the learner waits
# Why a product has no price, or none of today. They follow the rules among the reasons.
SOLD_OUT, PAST_ITS_DATE, WITHDRAWN, UNLISTED, EARLIER = range(-5, 0)


@dataclass(kw_only=True)
class LearnerCopy:
    time: float
    calendar: Calendar
    ids: list[str]
    products: list[Product]
    groups: list[str]
    columns: dict[str, Floats]
    quoted: dict[str, ProductTotals]  # as arrivals described them
    sales: list[tuple[int, dict[str, places.Row]]] | None  # by day, if the policy keeps that
    past: Callable[[], PastPrices]


def rules_shown(trade: Trade, rows: Ints) -> Ints:
    """A shop that is fed by files is served as if paused until it has imported one.

    Nor does a rule explain a price that such a shop has set by hand.
    """
    rules = trade.repricer.rules(rows)
    if trade.marks.by_files and (standing := trade.shelf.standing.items.get("")):
        plans = standing.table[PLAN]
        own = rows < len(plans)
        own[own] = ~np.isnan(plans[rows[own]])
        rules[(rules == RULES.index("paused")) | ~(own | (rules == RULES.index("action")))] = 0
    return rules


def copied(learner: Learner, now: float, past: PastPrices) -> Generator[None, None, LearnerCopy]:
    """The learner may fold more wherever this yields."""
    trade = learner.trade
    ids = trade.assortment.ids.copy()
    groups = trade.families.group_names.copy()
    known = trade.catalogue.products.items
    products: list[Product] = []
    names = ("list_price", "cost", "reason", "stock", "expected_left", "sells_out")
    table = np.empty((len(names), len(ids)))
    for first in range(0, len(ids), _AT_ONCE):
        part = slice(first, min(first + _AT_ONCE, len(ids)))
        rows = np.arange(part.start, part.stop)
        products += map(known.__getitem__, ids[part])
        left = stock_of(products[part])
        prices = trade.assortment.numbers[part, [LIST_PRICE, OWN_COST]].T
        ahead = outlook(trade, rows, left, now)
        table[:, part] = *prices, rules_shown(trade, rows), left, *ahead[1:]
        yield
    columns = dict(zip(names, table, strict=True))
    slots = trade.tally.counted()
    sales = [(slot.day, slot.products[source].copy()) for slot, source in slots]
    return LearnerCopy(
        time=now,
        calendar=trade.tally.days,
        ids=ids,
        products=products,
        groups=groups,
        columns=columns | {"price": trade.repricer.prices()[: len(ids)]},
        quoted=dict(learner.ledger.rollups.products.items),
        sales=sales if trade.assortment or trade.book.count else None,
        past=past.extending(trade.history, len(trade.assortment)),
    )


class Label(NamedTuple):
    name: str | None
    group: str | None
    family: str | None
    series: str | None


class Labels:
    """What rests on the products' words alone. It takes longest, and they seldom change."""

    def __init__(self, ids: list[str], labels: list[Label]) -> None:
        self.ids = ids
        self.all = labels
        self.rows = {key: row for row, key in enumerate(ids)}
        self.words = WordIndex(
            f"{key} {own.name or ''} {own.group or ''}"
            for key, own in zip(ids, labels, strict=True)
        )
        self.groups = sorted({own.group or "" for own in labels}, key=str.casefold)
        codes = {name: code for code, name in enumerate(self.groups)}
        self.group_codes = np.array([codes[own.group or ""] for own in labels], np.int16)
        shown = [(own.name or key).casefold() for key, own in zip(ids, labels, strict=True)]
        self.name_ranks = np.argsort(sorted(range(len(ids)), key=shown.__getitem__)).astype(float)
        self.families: dict[str, list[int]] = {}
        self.series: dict[str, list[int]] = {}
        for row, own in enumerate(labels):
            for name, members in ((own.family, self.families), (own.series, self.series)):
                if name:
                    members.setdefault(name, []).append(row)
        self.series_names = sorted(self.series, key=str.casefold)


class ProductIndex:
    """The catalogue's products have their own rows. Any others that were quoted or sold follow."""

    def __init__(self, copy: LearnerCopy, labels: Labels | None) -> None:
        """`labels` are the last index's."""
        self.time = copy.time
        self.calendar = copy.calendar
        self.today = copy.calendar.at(copy.time).number
        self.listed = len(copy.ids)
        self.by_day = copy.sales is not None
        self.labels = _labels(copy, labels)
        self.columns = _columns(copy, self.labels.ids[self.listed :], self.today)
        self.past = copy.past()
        if (sales := copy.sales) is None:
            # There are only totals, which are laid out as the tally's are.
            sales = [(self.today, {key: [0.0, *own[4:]] for key, own in copy.quoted.items()})]
        self.sales = SalesByDay(sales, self.labels.rows)

    def __len__(self) -> int:
        return len(self.labels.ids)


def _labels(copy: LearnerCopy, before: Labels | None) -> Labels:
    others = set(copy.quoted).union(*(sold for _, sold in copy.sales or ()))
    ids = copy.ids + sorted(others.difference(copy.ids))
    pairs = zip(copy.products, copy.groups, strict=True)
    labels = [Label(own.name, group, own.family, own.series) for own, group in pairs]
    unlisted = Label(None, UNKNOWN_PRODUCTS if copy.ids else None, None, None)
    labels += [unlisted] * (len(ids) - len(labels))
    return before if before and (before.ids, before.all) == (ids, labels) else Labels(ids, labels)


def absence(product: Product, now: float) -> int:
    if product.active is False:
        return WITHDRAWN
    if product.left is not None and product.left <= 0:
        return SOLD_OUT
    return PAST_ITS_DATE if product.offered_until <= now else WITHDRAWN


def _columns(copy: LearnerCopy, others: list[str], today: int) -> dict[str, Floats]:
    listed = len(copy.ids)
    columns = {
        name: np.append(own, np.full(len(others), np.nan)) for name, own in copy.columns.items()
    }
    absent: Ints = np.flatnonzero(np.isnan(copy.columns["price"]))
    columns["reason"][absent] = [absence(copy.products[row], copy.time) for row in absent.tolist()]
    never = ProductTotals(None, None, UNLISTED, today)
    quotes = [copy.quoted.get(key, never)[:4] for key in others]
    price, list_price, rule, day = np.array(quotes, np.float64).reshape(-1, 4).T
    columns["price"][listed:] = price
    columns["list_price"][listed:] = list_price
    columns["reason"][listed:] = np.where(day < today, EARLIER, np.nan_to_num(rule))
    lists = np.where(columns["list_price"] > 0, columns["list_price"], math.nan)
    columns["change"] = np.where(columns["reason"] < 0, np.nan, columns["price"] / lists - 1)
    return columns | {"move": np.abs(columns["change"])}
