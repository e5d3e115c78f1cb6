"""What the shop has charged since the last run, and which of its prices are its own."""

from dataclasses import dataclass, replace

import numpy as np

from stream_pricer.catalogue.shelf import LISTED, NUDGE, PLAN, PRICE, UNPRICED, LastRun, PriceFile
from stream_pricer.catalogue.trade import Trade
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.pricing.assortment import LIST_PRICE
from stream_pricer.reprice import imports
from stream_pricer.reprice.imports import Candidate, ShownPrices, same_price
from stream_pricer.reprice.own_prices import as_rounded, new_list_prices
from stream_pricer.stored.journal import Serving

_SLIGHT = 0.02  # of a price; tests are of about 7%


@dataclass(frozen=True, kw_only=True)
class Story:
    """Its arrays are by the rows that the assortment had before this run."""

    first: PriceFile  # what stood after the last run
    imported: list[PriceFile]  # each at its `serving.time`
    written: float  # when the last of them was
    new_lists: Floats  # the shop's new list prices, and NaN for the rest
    is_fresh: bool  # the export shows the prices that stand
    is_rounded: bool = False  # the shop changed our prices a little as it took them

    @property
    def last(self) -> PriceFile:
        return self.imported[-1] if self.imported else self.first


def at_list_prices(trade: Trade, serving: Serving) -> PriceFile:
    table = np.tile(UNPRICED[:, None], len(trade.assortment))
    table[PRICE] = table[LISTED] = trade.assortment.numbers[:, LIST_PRICE]
    table[PLAN : NUDGE + 1] = 0
    return PriceFile(replace(serving, paused=True, actions=()), table)


def story_of(
    trade: Trade,
    standing: PriceFile,
    last: LastRun,
    *,
    shown: ShownPrices,
    exported: Floats,
    touchable: Bools,
    now: float,
) -> Story:
    """`exported` is NaN where the export has no price. Only the `touchable` are ours to price."""
    size = len(trade.assortment)
    standing = standing.covering(size)
    listed = at_list_prices(trade, standing.serving)
    files = [file.covering(size) for file in reversed(trade.shelf.files.items.values())]
    waiting = [file for file in files if file.serving.time > last.written]
    former = files[len(waiting) :]
    known = {"listed": listed.prices, "standing": standing.prices, "seen": last.seen_in(size)}
    new_lists = new_list_prices(exported, **known, waiting=waiting, former=former)
    rounded = None
    for place, file in enumerate(waiting):
        if rounded := as_rounded(file, exported, standing.prices, ~np.isnan(new_lists)):
            waiting[place] = rounded
            new_lists = new_list_prices(exported, **known, waiting=waiting, former=former)
            break
    new_list = ~np.isnan(new_lists)
    costs = [imports.NEWEST, *[imports.WAITING] * len(waiting)][: len(waiting)]
    costs = [imports.FORMER, *costs, *[imports.FORMER] * (1 + len(former))]
    options = [standing, *(_over(standing, file, listed) for file in (*waiting, listed, *former))]
    written = [0.0, *(file.serving.time for file in waiting), 0.0]
    written += [file.serving.time for file in former]
    ours = touchable & ~new_list
    since = max(standing.serving.time, trade.history.current.start if trade.history.current else 0)
    kept = touchable[shown.rows] & (shown.times >= since)
    found, is_fresh = imports.imports_among(
        list(map(Candidate, written, costs, (file.prices for file in options))),
        ShownPrices(shown.times[kept], shown.rows[kept], shown.prices[kept]),
        np.where(ours, exported, np.nan),
        (since, now),
    )
    place = found[-1][1] if found else 0
    # When it left our prices is not known, so it teaches nothing since the last run.
    strays = new_list | (is_fresh & touchable & ~same_price(exported, options[place].prices))
    chosen = [(standing.serving.time, 0), *found]
    first, *imported = (
        PriceFile(replace(options[at].serving, time=time), options[at].table)
        .setting_aside(~touchable)
        .setting_aside(strays, exported)
        for time, at in chosen
    )
    return Story(
        first=first,
        imported=imported,
        written=max(last.written, written[place]),
        new_lists=new_lists,
        is_fresh=is_fresh,
        is_rounded=bool(rounded),
    )


def already_standing(file: PriceFile, standing: PriceFile) -> PriceFile | None:
    """The file's tests at the prices that stand, if its import need not be waited for.

    Otherwise a few prices that the shop rounds, or never takes, would hold up all the others.
    """
    absent = np.isnan(file.prices)
    moved = ~(absent | same_price(file.prices, standing.prices))
    aside = moved & np.isnan(standing.table[PLAN])
    if (np.abs(file.prices - standing.prices) > _SLIGHT * standing.prices)[~aside].any():
        return None
    merged = replace(file, table=np.where(absent, standing.table, file.table))
    return merged.rounded(standing.prices).setting_aside(aside)


def _over(standing: PriceFile, file: PriceFile, listed: PriceFile) -> PriceFile:
    """What stands once the file is imported. A test of another list price is no test of this."""
    absent = np.isnan(file.prices)
    merged = replace(file, table=np.where(absent, standing.table, file.table))
    return merged.setting_aside(absent | ~same_price(file.table[LISTED], listed.prices))
