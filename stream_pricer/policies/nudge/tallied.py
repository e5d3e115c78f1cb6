"""Learning from a tally of order lines. A group stands in for the set that a customer saw."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_pricer.model.lasting.cells import Cells, cells_of, dated_cells
from stream_pricer.model.nested.dispersion import dispersion_of
from stream_pricer.model.nested.exposures import Exposures, in_sets
from stream_pricer.model.nested.statistics import SufficientStatistics, runs_of
from stream_pricer.model.randomness import mix
from stream_pricer.model.sets import TINY, Floats, Ints, Sets
from stream_pricer.policies.estimating import DatedSales, Lesson, PeriodSales
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.policies.nudge.terms import Terms, relative_elasticity
from stream_pricer.settings import Settings
from stream_pricer.stored.parameters import ElasticityModel

_MOST_FAMILIES = 20_000  # that are learned from; a larger catalogue's others sell little
_MOST_CELLS = 500_000  # families × columns in a price list, so that a pair of runs fits in a block


class FamilySales(NamedTuple):
    """One period. Each array is (families,), and is 0 for those that were not on offer."""

    shown: Floats
    plan: Floats
    nudge: Floats
    lines: Floats
    squares: Floats
    revenue: Floats
    profit: Floats


Read = list[tuple[PeriodSales, FamilySales]]


class TallyReader:
    """Reads one lesson. `settled` adds to `statistics` the periods that will not come again."""

    def __init__(
        self,
        lesson: Lesson,
        statistics: SufficientStatistics,
        *,
        model: ElasticityModel,
        columns: Columns,
        terms: Terms,
        settings: Settings,
    ) -> None:
        products = lesson.products
        assert products.listed
        self._statistics = statistics
        self._slopes = terms.slopes
        self._prices = settings.prices
        hashes, first, of_row = np.unique(
            products.listed.families, return_index=True, return_inverse=True
        )
        taken = self._chosen(hashes, min(_MOST_FAMILIES, _MOST_CELLS // len(columns.names)))
        groups = columns.group_of(products.x[first[taken]], products.listed.groups[first[taken]])
        taken = taken[order := terms.tested_as[groups].argsort(kind="stable")]
        groups = groups[order]
        rows = first[taken]
        places = np.full(len(hashes), len(taken))  # one past the end, for those left out
        places[taken] = np.arange(len(taken))
        self._of_row = places[of_row]
        self._groups = groups
        self._sets = terms.tested_as[groups]
        lists = products.list_prices[rows]
        costs = products.known_costs[rows]
        w = columns.of(products.x[rows], lists, costs, terms.typical, groups)
        group = columns.group_hashes[groups]
        self._alike = {"product": hashes[taken], "group": group, "list_price": lists, "cost": costs}
        self._alike["w"] = w
        self._dated = products.dated[rows]
        self._tax_rates = products.listed.tax_rates[rows]
        self._within = terms.within(w, hashes[taken])
        self._relative = relative_elasticity(model, columns, w, groups)
        tables = list(map(self._by_family, lesson.periods))
        rates = [
            t.shown * np.exp(-(self._within * (t.plan + t.nudge)).clip(-10, 10)) for t in tables
        ]
        self._dispersion = dispersion_of([table.lines for table in tables], rates, self._sets)
        none = np.zeros(len(taken))
        shown = sum((table.shown for table in tables), none)
        lines = sum((table.lines for table in tables), none)
        self._appeal = statistics.latest_appeal(
            hashes[taken],
            groups=self._sets,
            within=self._within,
            shown=sum(rates, none),
            sales=lines,
        )
        self.sales = statistics.sales + float(statistics.open.sales.sum() + lines.sum())
        half_life = settings.learning.half_life or math.inf  # in lines
        self._fade = half_life * (float(shown.sum() / max(lines.sum(), 1.0)) or 1.0)
        read = list(zip(lesson.periods, tables, strict=True))
        self._later = [one for one in read if not one[0].settled]
        read = [one for one in read if one[0].settled]
        self.settled = self._plus_splits(self._plus_cells(statistics, read), read)

    def _chosen(self, hashes: Floats, most: int) -> Ints:
        """The best sellers so far, and others by lot. Neither depends on the sales to be read."""
        if len(hashes) <= most:
            return np.arange(len(hashes))
        sold = self._statistics.appeal.of(hashes)[0]
        lots = mix(hashes.astype(np.uint64))
        best = np.lexsort((lots, -sold))[: most // 2]
        lots[best] = 0
        return np.sort(lots.argsort()[:most])

    def with_cells(self) -> SufficientStatistics:
        """The settled statistics, and of the later periods only their cells."""
        return self._plus_cells(self.settled, self._later)

    def closed(self) -> SufficientStatistics:
        return self._plus_splits(self.with_cells(), self._later).closed(self._slopes, self._fade)

    def _plus_cells(self, statistics: SufficientStatistics, read: Read) -> SufficientStatistics:
        return (
            replace(statistics, cells=statistics.cells + self._cells(read)) if read else statistics
        )

    def _plus_splits(self, statistics: SufficientStatistics, read: Read) -> SufficientStatistics:
        for period, table in read:
            rows = self._exposures(period.serial, table)
            statistics = statistics.adding(rows, self._slopes, self._fade)
        return statistics

    def _by_family(self, period: PeriodSales) -> FamilySales:
        """A family is on offer as long as its variants are, on average, and at their mean price."""
        count = len(self._groups)

        def by_family(values: Floats, rows: Ints | slice = slice(None)) -> Floats:
            return np.bincount(self._of_row[rows], values, count + 1)[:count].astype(np.float64)

        def sold(amounts: Floats) -> Floats:
            return by_family(amounts * (exposure[period.rows] > 0), period.rows)

        exposure = period.exposure.astype(np.float64)
        summed = by_family(exposure)
        plan, nudge = (
            by_family(exposure * part) / np.maximum(summed, TINY) for part in period.tests or (0, 0)
        )
        days = (period.period.end - period.period.start) / self._prices.day
        return FamilySales(
            shown=days * summed / np.maximum(by_family((exposure > 0).astype(np.float64)), 1),
            plan=plan,
            nudge=nudge,
            lines=sold(period.lines),
            squares=sold(period.squares),
            revenue=sold(period.revenue),
            profit=sold(period.profit),
        )

    def _cells(self, periods: Read) -> Cells:
        """A group's exposure is the share of its usual sales that was on offer."""
        count = len(self._groups)
        whole = FamilySales(
            *map(np.concatenate, zip(*(table for _, table in periods), strict=True))
        )
        days = np.array([self._prices.days.at(one.period.start)[1:] for one, _ in periods])
        share = self._appeal / np.bincount(self._groups, self._appeal)[self._groups]
        # Before the first prices it is not known what was on offer, so all is taken to have been.
        shown = [
            table.shown if one.tests else np.full(count, table.shown.max())
            for one, table in periods
        ]
        cells = cells_of(
            start=days[:, 0].repeat(count),
            end=days[:, 1].repeat(count),
            group=np.tile(self._alike["group"], len(periods)),
            run=runs_of(np.array([one.serial for one, _ in periods])).repeat(count),
            arrivals=np.zeros(len(whole.lines)),
            lines=whole.lines,
            squares=np.maximum(whole.squares, self._dispersion * whole.lines),
            weight=(share * shown).ravel(),
            relative=np.tile(self._relative, len(periods)),
            plan=whole.plan,
            nudge=whole.nudge,
            revenue=whole.revenue,
            profit=whole.profit,
            tax_rate=np.tile(self._tax_rates, len(periods)),
            dated=np.tile(self._dated, len(periods)),
        )
        for (one, _), (start, end) in zip(periods, days, strict=True):
            if one.dated and len(one.dated.rows):
                cells += self._dated_cells(one.dated, start=start, end=end, serial=one.serial)
        return cells.select(cells.exposure > 0)

    def _dated_cells(self, sales: DatedSales, *, start: float, end: float, serial: float) -> Cells:
        kept = self._of_row[sales.rows] < len(self._groups)
        families = self._of_row[sales.rows[kept]]
        return dated_cells(
            start=np.full(len(families), start),
            end=np.full(len(families), end),
            group=self._alike["group"][families],
            run=runs_of(np.full(len(families), serial)),
            tax_rate=self._tax_rates[families],
            elasticity=self._within[families] * self._slopes.leaving,
            leaving=self._slopes.leaving,
            **{name: own[kept] for name, own in vars(sales).items() if name != "rows"},
        )

    def _exposures(self, serial: float, table: FamilySales) -> Exposures:
        """A block counts its sales as fewer by squares ÷ sales, so the dispersion goes there."""
        if not len(offered := np.flatnonzero(table.shown > 0)):
            return Exposures.none(self._alike["w"].shape[1])
        shown, plan, nudge, lines, squares = (column[offered] for column in table[:5])
        alike = {name: column[offered] for name, column in self._alike.items()}
        alike["group"] = self._slopes.tested_as(alike["group"])
        sizes = np.bincount(self._sets[offered])
        halfway = (self._within[offered] * (plan + nudge / 2)).clip(-20, 20)
        rows = in_sets(
            Sets(sizes[sizes > 0]),
            shown * self._appeal[offered] * np.exp(-halfway),
            lines,
            period=np.full(len(offered), serial),
            plan=plan,
            nudge=nudge,
            **alike,
        )
        return replace(rows, shown=shown, squares=np.maximum(squares, self._dispersion * lines))
