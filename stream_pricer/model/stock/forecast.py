"""Demand at list prices until each product's date, as a product of shrunken factors.

Each factor has a gamma prior with a mean of 1, whose strength is in units sold. Only time on offer
counts, so a product that has sold out does not look unwanted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import TINY, Bools, Floats, Ints

_SWEEPS = 6  # factors overlap little, so a few settle them
# Prior strengths. One of 4 says that a factor is within a half of 1, and one of 25 a fifth.
_FLAT = 1.0
_WIDE = 4.0
_NARROW = 25.0
_FAMILY = 3.0  # a buy is often out by more than a half
_LEADS = np.array([1, 2, 3, 5, 7, 10, 14, 18, 23, 29, 36, 45, 60, 90, 130, 200, 365])  # days ahead
_USUAL_LEAD = 45  # days in which a date is wanted once, until there are sales to go by
_CHANGE_STEP = 0.1  # of list price: changes that round alike share a factor
_MOST_STEPS = 10
_CURVE_SPREADS = (0.1, 0.7, 1.5)  # a priori, of the demand curve's level, slope and bend
_MOST_BEND = 4.0
_FREE_NIGHTS = 2  # on each side of a date, beyond which few more stays are possible
_WEEK = 7
_RECENT_DAYS = 10.0  # the half-life of what is known of a season's pace
_FAMILY_DAYS = 21.0  # and of a family's share of it, since some fade sooner than others
# Of log demand a day. A season's more often fades than grows, and may halve in twelve weeks.
_TREND_MEAN = -0.004
_TREND_SPREAD = 0.008
_TREND_DAYS = 120.0  # over which a trend is taken to die away
_DAY_SWING = 0.15  # of a day's log sales, beyond chance
_WEEKDAY_SWING = 0.25
_WANDER = 0.02  # of log demand a day, which no forecast removes
_LEAST_SPREAD = 0.1


@dataclass(frozen=True, kw_only=True)
class Dated:
    """The products that have stock and a date. Arrays are (m,), and times are in days."""

    closes: Floats
    left: Floats
    groups: Ints
    families: Ints  # those with one price
    series: Ints  # or -1


@dataclass(frozen=True, kw_only=True)
class Offered:
    """What was on offer in one past period, and what it sold."""

    start: float
    length: float
    places: Ints  # (u,) among the dated products
    exposure: Floats  # (u,): days on offer, times what the elasticity says of its price
    change: Floats  # (u,): of that price from list
    sold: Floats  # (u,)


class Forecast(NamedTuple):
    """Arrays are (m,)."""

    rate: Floats  # units a day, now
    later: Floats  # units from the end of the present period
    spread: Floats  # the deviation of the logarithm of that
    relative: Floats  # the rate, without the level of its family or series, and its group's
    # A change x moves log demand by -(elasticity + steeper) × x - bend × x².
    steeper: Floats
    bend: Floats
    seen: Floats  # days for which its kind of stock has been on offer


class Factors:
    """Gamma-Poisson posteriors, each fitted in turn given the rest."""

    def __init__(self, exposure: Floats, sold: Floats, **named: tuple[Ints, int, float]) -> None:
        """Each factor is its codes (u,), how many there are, and its prior's strength."""
        self.means = {name: np.ones(count) for name, (_, count, _) in named.items()}
        self.shapes = {
            name: strength + np.bincount(codes, sold, count)
            for name, (codes, count, strength) in named.items()
        }
        self.expected = exposure.copy()
        for _ in range(_SWEEPS):
            for name, (codes, count, strength) in named.items():
                due = np.bincount(codes, self.expected, count) / self.means[name]
                means = self.shapes[name] / (strength + due)
                self.expected *= (means / self.means[name])[codes]
                self.means[name] = means

    def product(self, **codes: Ints) -> Floats:
        product: Floats = np.prod([self.means[name][own] for name, own in codes.items()], axis=0)
        return product

    def variance(self, **codes: Ints) -> Floats:
        """Of that product's logarithm."""
        variance: Floats = np.sum([1 / self.shapes[n][own] for n, own in codes.items()], axis=0)
        return variance


def _joined(past: list[Offered], kept: Bools) -> tuple[Ints, Ints, Floats, Floats]:
    """The rows of those products: each one's period, place, exposure and sales."""
    periods = np.arange(len(past)).repeat([len(one.places) for one in past])
    places = np.concatenate([np.empty(0, np.int64), *(one.places for one in past)])
    exposure = np.concatenate([np.empty(0), *(one.exposure for one in past)])
    sold = np.concatenate([np.empty(0), *(one.sold for one in past)])
    if kept.all():
        return periods, places, exposure, sold
    own = kept[places]
    return periods[own], places[own], exposure[own], sold[own]


def _trend(times: Floats, sold: Floats, expected: Floats) -> tuple[float, float]:
    """Of the periods' log sales over what was expected: its level at time 0, and its slope."""
    values = np.log((sold + 0.5) / (expected + 0.5))
    weights = 1 / (1 / (expected + TINY) + _DAY_SWING**2)
    offsets = times - (weights @ times) / (weights.sum() + TINY)
    pull = weights @ (offsets * values) + _TREND_MEAN / _TREND_SPREAD**2
    slope = pull / (weights @ offsets**2 + _TREND_SPREAD**-2)
    recent = weights * np.exp2(times / _RECENT_DAYS)
    return float(recent @ (values - slope * times) / (recent.sum() + _WIDE)), float(slope)


def of_season(dated: Dated, past: list[Offered], *, now: float, next_period: float) -> Forecast:
    """For products with no series. Until they sell, the buy is taken to fit the season."""
    periods, places, exposure, sold = _joined(past, dated.series < 0)
    count = len(dated.left)
    times = np.array([one.start + one.length / 2 - now for one in past])
    days_left = np.maximum(dated.closes - now, 0)
    bought = np.maximum(dated.left, 0) + np.bincount(places, sold, count)
    # Those that have yet to go on offer began now. Periods are in order, and the last write stands.
    began = np.zeros(count)
    began[places[::-1]] = times[periods[::-1]]
    planned = np.maximum(bought, 1) / np.maximum(dated.closes - now - began, 1)
    weekdays = np.array([int(one.start) % _WEEK * (one.length <= 1.5) for one in past], np.int64)
    # A product's periods differ only by the shop's swings, so its own factors need just their sum.
    exposure = exposure * planned[places]
    fade = np.exp2((times - times.max(initial=-np.inf)) / _FAMILY_DAYS)[periods]
    own = {"group": dated.groups, "family": dated.families, "variant": np.arange(count)}
    strengths = {"group": _WIDE, "family": _FAMILY, "variant": _NARROW}
    factors = Factors(
        np.bincount(places, fade * exposure, count).astype(np.float64),
        np.bincount(places, fade * sold, count).astype(np.float64),
        shop=(np.zeros(count, np.int64), 1, _WIDE),
        **{name: (codes, int(codes.max()) + 1, strengths[name]) for name, codes in own.items()},
    )
    usual = factors.means["shop"][0] * factors.product(**own)
    daily = Factors(
        np.bincount(periods, exposure * usual[places], len(past)).astype(np.float64),
        totals := np.bincount(periods, sold, len(past)).astype(np.float64),
        weekday=(
            weekdays,
            _WEEK,
            _WEEKDAY_SWING**-2 * (1 + _DAY_SWING**2 * totals.sum() / max(len(past), 1)),
        ),
    )
    level, slope = _trend(times, totals, daily.expected)
    ahead = np.arange(0.5, min(days_left.max(), _LEADS[-1]) + 1)
    pace = np.exp(slope * _TREND_DAYS * -np.expm1(-ahead / _TREND_DAYS))
    rate = planned * usual * np.exp(level)
    later = _between(ahead - 0.5, pace, next_period - now, days_left)
    variance = factors.variance(family=dated.families) + _WANDER**2 * days_left / 3
    variance += 1 / factors.shapes["variant"] + _LEAST_SPREAD**2
    shares = rate / np.bincount(dated.families, rate)[dated.families]
    none = np.zeros(count)
    seen = np.full(count, -began.min(initial=0) + 0.5 * any(began))
    return Forecast(rate, rate * later, np.sqrt(variance), shares, none, none, seen)


def _between(edges: Floats, pace: Floats, start: Floats | float, end: Floats) -> Floats:
    """The integral of a pace that holds from each of `edges` to the next, and after the last."""
    edges = np.append(edges, edges[-1] + 1e6)
    totals = np.append(0, (pace * np.diff(edges)).cumsum())
    between: Floats = np.interp(end, edges, totals) - np.interp(start, edges, totals)
    return np.maximum(between, 0)


class _Neighbours:
    """A stay needs all its nights, so a night between two that are taken has far less demand."""

    def __init__(self, dated: Dated) -> None:
        count = len(dated.left)
        order = np.lexsort((dated.closes, dated.series))
        beside = (np.diff(dated.series[order]) == 0) & (np.diff(dated.closes[order]) < 1.5)
        self._sides = np.full((2, count + 1), count)  # the spare place is never free
        self._sides[0, order[1:][beside]] = order[:-1][beside]
        self._sides[1, order[:-1][beside]] = order[1:][beside]

    def classes(self, places: Ints, free: Ints) -> Ints:
        """Of `places`: by how many dates in a row are `free` on its one side and on its other."""
        is_free = np.zeros(self._sides.shape[1], dtype=bool)
        is_free[free] = True
        runs = np.zeros((2, len(places)), np.int64)
        for side, run in zip(self._sides, runs, strict=True):
            reached = places
            unbroken = np.ones(len(places), dtype=bool)
            for _ in range(_FREE_NIGHTS):
                unbroken &= is_free[reached := side[reached]]
                run += unbroken
        classes: Ints = (_FREE_NIGHTS + 1) * runs.min(axis=0) + runs.max(axis=0)
        return classes


def _curve(factors: Factors) -> tuple[float, float, float]:
    """A parabola through what each price sold beyond the elasticity's word.

    A date's price ranges far beyond its tests, and guests fall away faster at the top. Returns the
    factor at list price, and `steeper` and `bend`.
    """
    x = _CHANGE_STEP * np.arange(-_MOST_STEPS, _MOST_STEPS + 1)
    design = np.column_stack([x**0, -x, -(x**2)])
    due = factors.shapes["price"] / factors.means["price"] - _NARROW
    sold = factors.shapes["price"] - _NARROW
    weights = 1 / (1 / (np.sqrt(due.clip(0) * sold) + TINY) + (_LEAST_SPREAD / 2) ** 2)
    precision = design.T @ (weights[:, None] * design) + np.diag(np.power(_CURVE_SPREADS, -2))
    values = np.log((sold + 0.5) / (due + 0.5))
    level, steeper, bend = np.linalg.solve(precision, (weights * values) @ design).tolist()
    return float(np.exp(level)), steeper, min(max(bend, 0.0), _MOST_BEND)


def of_series(dated: Dated, past: list[Offered], *, now: float, next_period: float) -> Forecast:
    """For the dates of a series."""
    in_series = dated.series >= 0
    periods, places, exposure, sold = _joined(past, in_series)
    neighbours = _Neighbours(dated)
    dates = np.ceil(dated.closes - 1e-6).astype(np.int64)
    distinct, date = np.unique(dates, return_inverse=True)
    weeks = np.unique(distinct // _WEEK, return_inverse=True)[1][date]
    starts = np.array([one.start for one in past])
    free = [one.places[in_series[one.places]] for one in past]
    classes = np.concatenate([places[:0], *(neighbours.classes(own, own) for own in free)])
    of_date = {"weekday": dates % _WEEK, "week": weeks, "date": date}
    of_product = {"group": dated.groups, "series": dated.series.clip(0)}
    strengths = {"weekday": _WIDE, "week": _NARROW, "date": 2 * _WIDE, "group": _WIDE}
    own = of_product | of_date
    changes = np.concatenate([sold[:0], *(one.change[in_series[one.places]] for one in past)])
    steps = np.rint(changes / _CHANGE_STEP).clip(-_MOST_STEPS, _MOST_STEPS).astype(np.int64)
    prior = np.maximum(dated.left, 1)[in_series].mean() / _USUAL_LEAD
    factors = Factors(
        exposure * prior,
        sold,
        shop=(np.zeros(len(places), np.int64), 1, _FLAT),
        lead=(_LEADS.searchsorted(dated.closes[places] - starts[periods]), len(_LEADS) + 1, _WIDE),
        price=(steps + _MOST_STEPS, 2 * _MOST_STEPS + 1, _NARROW),
        neighbours=(classes, (_FREE_NIGHTS + 1) ** 2, _WIDE),
        **{
            name: (codes[places], int(codes.max()) + 1, strengths.get(name, 2 * _WIDE))
            for name, codes in own.items()
        },
    )
    days_left = np.maximum(dated.closes - now, 0)
    on_offer = np.flatnonzero((dated.left > 0) & (days_left > 0))
    around = neighbours.classes(np.arange(len(dates)), on_offer)
    relative = factors.product(neighbours=around, **of_date)
    at_list, steeper, bend = _curve(factors)
    level = prior * at_list * factors.means["shop"][0] * factors.product(**of_product)
    # The pace further ahead than anything has been on offer is that of the furthest that has.
    seen = np.flatnonzero(factors.shapes["lead"] > _WIDE)
    pace = factors.means["lead"][np.arange(len(_LEADS) + 1).clip(max=seen.max(initial=0))]
    later = _between(np.append(0, _LEADS), pace, 0.0, days_left - (next_period - now))
    variance = factors.variance(series=of_product["series"], date=date) + _LEAST_SPREAD**2
    today = relative * pace[_LEADS.searchsorted(days_left)]
    spread = np.sqrt(variance + 1 / factors.shapes["shop"][0])
    alike = np.outer([steeper, bend, now - starts[periods].min(initial=now)], np.ones(len(dates)))
    return Forecast(level * today, level * relative * later, spread, today / _USUAL_LEAD, *alike)


def forecast(dated: Dated, past: list[Offered], *, now: float, next_period: float) -> Forecast:
    """`past` is in order of time."""
    in_series = dated.series >= 0
    ways = [of_season] * (not in_series.all()) + [of_series] * bool(in_series.any())
    first, *rest = (way(dated, past, now=now, next_period=next_period) for way in ways)
    if not rest:
        return first
    return Forecast(*(np.where(in_series, b, a) for a, b in zip(first, rest[0], strict=True)))
