"""The stored form of the catalogue's part of a checkpoint, all of which dates from format 3."""

from typing import Any

import numpy as np
from msgspec.structs import astuple

from stream_pricer.catalogue.order_book import Booked
from stream_pricer.catalogue.price_history import Page, Revision
from stream_pricer.catalogue.products import Product
from stream_pricer.catalogue.shelf import LastRun, PriceFile
from stream_pricer.catalogue.trade import Marks, Trade
from stream_pricer.joining.tracked import Tracked
from stream_pricer.stored.envelope import squeeze, unsqueeze
from stream_pricer.stored.journal import SERVING
from stream_pricer.stored.record import AS_IS, TUPLE, Codec, Key, Record, optional

Parts = dict[str, tuple[Tracked[Any], Codec | Record[Any]]]


def _load_product(row: list[Any]) -> Product:
    product = Product(*row)
    product.counted = (product.counted[0], product.counted[1])
    product.past = tuple(map(tuple, product.past))  # type: ignore[arg-type]
    return product


def _load_order(row: list[Any]) -> Booked:
    order = Booked(*row)
    return order._replace(
        lines=list(map(tuple, order.lines)),  # type: ignore[arg-type]
        entries=list(map(tuple, order.entries)),  # type: ignore[arg-type]
    )


PAGE = Record(
    Page, "number", "start", "end", "revisions", serial=Key(since=3), imports=Key(since=3)
)
MARKS = Record(
    Marks,
    *("time", "products_stamp", "products_through", "last_order", "longest_gap", "learned_until"),
    products=Key(TUPLE),
    by_files=Key(since=3),
    unreported=Key(since=3),
)
_TABLE = Codec(lambda rows: [*map(squeeze, rows)], lambda rows: np.array([*map(unsqueeze, rows)]))
_PRICE_FILE = Record(PriceFile, serving=Key(SERVING), table=Key(_TABLE))
_LAST_RUN = Record(
    LastRun, "time", "written", "digest", "covered", "groups", seen=Key(Codec(squeeze, unsqueeze))
)
_REVISION = Codec(list, Revision._make)


def chains(trade: Trade) -> dict[str, Parts]:
    """What changes at a like pace is saved together, so that the rest is seldom written again."""
    return {
        "catalogue": {
            "products": (trade.catalogue.products, Codec(astuple, _load_product)),
            "suspects": (trade.catalogue.suspects, AS_IS),
        },
        "prices": {
            "pages": (trade.history.pages, PAGE),
            "revisions": (trade.history.recent, _REVISION),
        },
        "old_prices": {"revisions": (trade.history.old, _REVISION)},
        "tally": {
            "products": (trade.tally.by_product, AS_IS),
            "groups": (trade.tally.by_group, AS_IS),
        },
        "orders": {"orders": (trade.book.orders, Codec(list, _load_order))},
        "summary": {"summary": (trade.summary, AS_IS)},
        "steering": {"steering": (trade.families.steering, AS_IS)},
        "valuations": {"valuations": (trade.planner.valuations, AS_IS)},
        "overlap": {"overlap": (trade.keeper.overlap, AS_IS)},
        "files": {"files": (trade.shelf.files, _PRICE_FILE)},
        "shelf": {
            "standing": (trade.shelf.standing, _PRICE_FILE),
            "last_run": (trade.shelf.last_run, _LAST_RUN),
        },
        "aliases": {"aliases": (trade.shelf.aliases, AS_IS)},
    }


def dump_figures(trade: Trade) -> dict[str, Any]:
    return {
        "marks": MARKS.dump(trade.marks),
        "serving": optional(SERVING).dump(trade.repricer.serving),
        "groups": trade.assortment.groups,
        "orders": trade.book.count,
        "forgotten_until": trade.book.forgotten_until,
        "retired": trade.tally.retired,
        "kept_from": trade.tally.kept_from,
        "order_days": sorted(trade.tally.order_days),
    }


def load_figures(trade: Trade, saved: dict[str, Any]) -> None:
    """After its chains have been loaded."""
    trade.marks = MARKS.load(saved["marks"])
    trade.repricer.serving = optional(SERVING).load(saved["serving"])
    trade.book.count = saved["orders"]
    trade.book.forgotten_until = saved["forgotten_until"]
    trade.tally.retired = saved["retired"]
    trade.tally.kept_from = saved["kept_from"]
    trade.tally.order_days = set(saved["order_days"])
    trade.families.restore(saved["groups"])
    trade.history.restore()
    trade.keeper.restore()
