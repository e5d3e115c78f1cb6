"""All that is kept of past samples. Its size depends on the catalogue, and not on the traffic."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stream_pricer.model.lasting.cells import NO_RUN, Cells
from stream_pricer.model.nested.appeal import Appeal
from stream_pricer.model.nested.evidence import DAILY_SHOCKS, Block, Evidence
from stream_pricer.model.nested.exposures import Exposures
from stream_pricer.model.overlap import Overlap, combined
from stream_pricer.model.sets import TINY, Bools, Floats, Ints

# A block ends with the pair of runs that takes it to either of the first two. All are round.
BLOCK_SALES = 100  # enough for a quadratic to stand for their likelihood
BLOCK_CELLS = 128  # integrating cells out costs the cube of their number
MOST_OPEN_CELLS = 2_000_000  # rows × columns, or 16 MB, past which a block ends at once
BEST_SELLERS = 32  # each adds a column to every refit
BEST_SELLER_SHARE = 0.015  # of a block's sales; with less, a column of its own would matter little
BEST_SELLER_SALES = 10  # in a block; fewer may be luck
CATALOGUE_ROWS = 200  # for each group: every refit prices each under every posterior draw


_LISTS_A_RUN = 2  # its first day, when prices may be on their way, and the rest
_LISTS_A_PAIR = 2 * _LISTS_A_RUN
UNTRIED = -0.5  # the serial of list prices that no coin chose


def serial_of(run: int, moves: int) -> float:
    """A number for a price list. It is never whole, which tells it from a test of one day's."""
    return _LISTS_A_RUN * run + min(moves, _LISTS_A_RUN) - 0.5


def runs_of(serials: Floats) -> Floats:
    return np.maximum(serials // _LISTS_A_RUN, NO_RUN)


@dataclass(frozen=True, kw_only=True)
class Slopes:
    """An estimate of E: w·shared, plus a best seller's own part."""

    shared: Floats  # (k,)
    own: dict[float, float]  # by product
    leaving: float
    tested_with: dict[float, float] = field(default_factory=dict)  # by group

    def tested_as(self, groups: Floats) -> Floats:
        """(u,): the group that each counts toward."""
        if not self.tested_with:
            return groups
        known, places = np.unique(groups, return_inverse=True)
        return np.array([self.tested_with.get(group, group) for group in known.tolist()])[places]


@dataclass(frozen=True, kw_only=True)
class SufficientStatistics:
    """Evidence is that of the closed blocks, on the k columns and then one for each best seller."""

    evidence: Evidence
    daily: Evidence  # of tests that lasted a day, and so measured the passing elasticity
    best_sellers: Floats
    appeal: Appeal
    open: Exposures
    catalogue: Exposures  # a sample of the last block, whose `sales` are in proportion to theirs
    cells: Cells = field(default_factory=Cells.none)
    overlap: Overlap = field(default_factory=dict)
    periods: int = 0  # of the tests of one day
    sales: float = 0.0  # in the closed blocks

    @staticmethod
    def blank(k: int) -> "SufficientStatistics":
        return SufficientStatistics(
            evidence=Evidence.none(k),
            daily=Evidence.none(k, DAILY_SHOCKS),
            best_sellers=np.empty(0),
            appeal=Appeal(),
            open=Exposures.none(k),
            catalogue=Exposures.none(k),
        )

    def with_columns(self, rows: Exposures) -> Floats:
        """(u, k + best sellers)"""
        return np.hstack([rows.w, rows.product[:, None] == self.best_sellers])

    def adding(self, new: Exposures, slopes: Slopes, half_life: float) -> "SufficientStatistics":
        """Rows come in about the order of time, so a later pair's show that a block is whole."""
        statistics = self
        rows = Exposures.joined([self.open, new]).merged()
        if (daily := rows.period % 1 == 0).any():
            days = rows.select(daily)
            for block in _blocks(days, days.period // 2, whole=True):
                statistics = replace(statistics, open=days.select(block)).closed(slopes, half_life)
            rows = rows.select(~daily)
        left = np.ones(len(rows), dtype=bool)
        for block in _blocks(rows, rows.period // _LISTS_A_PAIR, whole=False):
            statistics = replace(statistics, open=rows.select(block)).closed(slopes, half_life)
            left &= ~block
        statistics = replace(statistics, open=rows if left.all() else rows.select(left))
        too_large = statistics.open.w.size > MOST_OPEN_CELLS
        return statistics.closed(slopes, half_life) if too_large else statistics

    def closed(self, slopes: Slopes, half_life: float) -> "SufficientStatistics":
        """With the open block turned into evidence. `half_life` is in arrivals."""
        if not len(rows := self.open):
            return self
        widened = self._with_best_sellers()
        k = rows.w.shape[1]
        own = [slopes.own.get(product, 0.0) for product in widened.best_sellers.tolist()]
        together = np.append(slopes.shared, own)
        padded = np.pad(rows.rival_nudge, ((0, 0), (0, len(own))))
        wide = replace(rows, w=widened.with_columns(rows), rival_nudge=padded)
        block = Block(wide, self.appeal, np.append(together / slopes.leaving, together))
        fade = 0.5 ** (rows.shown.sum() / half_life)
        evidence = widened.evidence.times(fade)
        daily = widened.daily.times(fade)
        is_daily = rows.period[0] % 1 == 0
        if rows.sales.any() and is_daily:
            daily += block.evidence(DAILY_SHOCKS)
        elif rows.sales.any() and rows.nudge.any():
            evidence += block.evidence()
        appeal = self.appeal + block.learned
        periods = len(np.unique(rows.period))
        # A row's cell is that of the groups as they were tested then, and its sample is of now.
        rows = replace(rows, group=slopes.tested_as(rows.group))
        catalogue = _sampled(rows, rows.shown * appeal.mean(rows.product), periods)
        unseen = self.catalogue.select(~np.isin(self.catalogue.group, catalogue.group))
        return replace(
            widened,
            evidence=evidence,
            daily=daily,
            appeal=appeal,
            open=Exposures.none(k),
            catalogue=Exposures.joined([catalogue, unseen]),
            periods=self.periods + periods * int(is_daily),
            sales=self.sales + float(rows.sales.sum()),
        )

    def latest_appeal(
        self, products: Floats, *, groups: Ints, within: Floats, shown: Floats, sales: Floats
    ) -> Floats:
        """(m,) of distinct products, with the open block and these sales counted in roughly.

        `shown` allows for their prices, or else a cut would pass for appeal.
        """
        if len(rows := self.open):
            order = products.argsort()
            places = order[
                products.searchsorted(rows.product, sorter=order).clip(max=len(order) - 1)
            ]
            known = products[places] == rows.product
            drawn = np.exp(-(within[places] * (rows.plan + rows.nudge)).clip(-10, 10))
            shown = shown + np.bincount(places, known * rows.shown * drawn, len(products))
            sales = sales + np.bincount(places, known * rows.sales, len(products))
        shape, rate = self.appeal.of(products)
        group = np.unique(groups, return_inverse=True)[1]
        usual = np.bincount(group, sales) / np.maximum(
            np.bincount(group, shown * shape / rate), TINY
        )
        return (shape + sales) / (rate + shown * usual[group])

    def pooled(self, other: "SufficientStatistics") -> "SufficientStatistics":
        """With those of other sales. Open blocks are left out, and it is only to be fitted to."""
        new = other.best_sellers[~np.isin(other.best_sellers, self.best_sellers)]
        sellers = np.append(self.best_sellers, new)
        mine, theirs = (one._with_sellers(sellers) for one in (self, other))
        unseen = other.catalogue.select(~np.isin(other.catalogue.group, self.catalogue.group))
        return replace(
            mine,
            evidence=mine.evidence + theirs.evidence,
            daily=mine.daily + theirs.daily,
            catalogue=Exposures.joined([self.catalogue, unseen]),
            cells=self.cells + other.cells,
            overlap=combined(self.overlap, other.overlap),
            periods=self.periods + other.periods,
            sales=self.sales + other.sales,
        )

    def _with_best_sellers(self) -> "SufficientStatistics":
        """Gives a column to each product that sells enough, in place of those no longer shown."""
        products, places = np.unique(self.open.product, return_inverse=True)
        sold = np.bincount(places, self.open.sales)
        ranked = np.argsort(-sold, kind="stable")
        enough = sold[ranked] >= max(BEST_SELLER_SALES, BEST_SELLER_SHARE * sold.sum())
        old = self.best_sellers
        wanted = products[ranked[enough]]
        shown = np.isin(old, products)
        chosen = np.concatenate([old[shown], wanted[~np.isin(wanted, old)], old[~shown]])
        return self._with_sellers(chosen[:BEST_SELLERS])

    def _with_sellers(self, chosen: Floats) -> "SufficientStatistics":
        old = self.best_sellers
        k = self.open.w.shape[1]
        if np.array_equal(chosen, old):
            return self
        matrix = np.zeros((k + len(old), k + len(chosen)))
        matrix[:k, :k] = np.eye(k)
        matrix[k:, k:] = old[:, None] == chosen
        evidence = self.evidence.through(matrix)
        return replace(
            self, evidence=evidence, daily=self.daily.through(matrix), best_sellers=chosen
        )


def _blocks(rows: Exposures, pairs: Floats, *, whole: bool) -> Iterator[Bools]:
    """The rows (u,) of each block. Unless all are `whole`, the newest pair is left out."""
    numbers, places = np.unique(pairs, return_inverse=True)
    first = np.unique(rows.group + 1j * rows.period, return_index=True)[1]
    counts = np.bincount(places[first])
    totals = np.bincount(places, rows.sales)
    sold = filled = 0.0
    start = 0
    for place in range(len(numbers) - (not whole)):
        sold += totals[place]
        filled += counts[place]
        if sold >= BLOCK_SALES or filled >= BLOCK_CELLS or place == len(numbers) - 1:
            yield (start <= places) & (places <= place)
            sold = filled = 0.0
            start = place + 1


def _sampled(rows: Exposures, weight: Floats, periods: int) -> Exposures:
    """Each group's priority sample (Duffield, Lund and Thorup, 2007) of rows that can be priced."""
    priority = weight / (1 - np.random.default_rng(0).random(len(rows)))
    usable = (rows.list_price > 0) & ~np.isnan(rows.cost)
    sales = np.zeros(len(rows))
    for group in np.unique(rows.group[usable]):
        mine = np.flatnonzero(usable & (rows.group == group))
        ranked = mine[np.argsort(-priority[mine])]
        kept = ranked[:CATALOGUE_ROWS]
        rest = ranked[CATALOGUE_ROWS:]
        sales[kept] = np.maximum(weight[kept], priority[rest].max(initial=0))
        sales[kept] *= (rows.sales[mine].sum() + 1) / periods / sales[kept].sum()
    return replace(rows, sales=sales).select(sales > 0)
