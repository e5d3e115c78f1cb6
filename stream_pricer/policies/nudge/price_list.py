"""From a model to the period's prices, in the steps that docs/nudge.md numbers."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model import runs
from stream_pricer.model.nested.exploration import LARGEST_NUDGE
from stream_pricer.model.nested.margins import Sides, best_change, either_side
from stream_pricer.model.nested.statistics import UNTRIED, serial_of
from stream_pricer.model.periods import Period
from stream_pricer.model.ramps import MOST_CUT, ramp, reachable
from stream_pricer.model.randomness import Keys, Purpose, arrival_keys, mix, uniforms
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.model.stock import steering
from stream_pricer.policies.nudge.columns import Columns, product_hashes, sample_x, stamp, untested
from stream_pricer.policies.nudge.dated import (
    NUDGES,
    dated_rules,
    next_prices,
    price_at,
    stock_reasons,
)
from stream_pricer.policies.nudge.schedule import holdout_under, run_of
from stream_pricer.policies.nudge.terms import TermsCache
from stream_pricer.policies.price_lists import ListRequest, PriceList
from stream_pricer.settings import Settings
from stream_pricer.stored.parameters import ElasticityModel, Plan

# The chance that a product is nudged as its group is. The few that go the other way show how many
# customers switch products, and the rest how many leave.
WITH_ITS_GROUP = 0.92
CHEAP = 1.25  # the most by which a low list price enlarges a nudge, or a high one shrinks it
_MOST_PASSING = 2.0  # times the lasting elasticity: a larger ratio is mostly noise in the latter
_LEAST_LIST_PRICE = 1e-9  # only so that a free product can be divided by
_UNTESTED = 0.05  # a step under this share of its full size rests on the prior, and moves no price

Request = ListRequest[ElasticityModel]


class Coins(NamedTuple):
    """One run's chances."""

    signs: Floats  # (groups,)
    holdout_draws: Floats  # (groups,)
    secret: Keys  # (1,)


@dataclass(frozen=True, kw_only=True)
class Working:
    """Where one run takes prices. Each array is (m,)."""

    products: Floats
    groups: Ints
    elasticity: Floats
    best: Floats  # the change from list price, if the list prices are not the best
    change: Floats  # the part of that which is planned, before any rule
    free: Floats  # the price with its nudge, if no rule bound
    floor: Floats
    size: Floats
    up: Bools
    held_out: Bools
    sides: Sides
    targets: Floats


class NudgeLists:
    """A `PriceListMaker`."""

    def __init__(self, settings: Settings) -> None:
        self._prices = settings.prices
        self._period = settings.prices.calendar.at(0)
        self._coins = lru_cache(maxsize=4)(_throw)
        self._layouts = lru_cache(maxsize=2)(lambda named: TermsCache(Columns(settings, named)))

    def _layout(self, products: Arrivals) -> tuple[TermsCache, Ints]:
        """With each product's place among the groups."""
        listed = products.listed
        terms = self._layouts(listed.group_names if listed else ())
        return terms, terms.columns.group_of(products.x, listed.groups if listed else None)

    def group_name(self, features: Floats) -> str:
        columns: Columns = self._layouts(()).columns
        return columns.groups[int(columns.group_of(features[None])[0])]

    def groups(self, products: Arrivals) -> tuple[list[str], Ints]:
        cache, groups = self._layout(products)
        return cache.columns.groups, groups

    def untested(self, x: Floats, rows: Bools) -> Floats:
        return untested(x, rows)

    def period(self, now: float) -> Period:
        if not (period := self._period).start <= now < period.end:
            period = self._period = self._prices.calendar.at(now)
        return period

    def serial(self, model: ElasticityModel, *, paused: bool) -> float:
        run = run_of(model)
        return UNTRIED if paused or self._prices.holdout == 1 else serial_of(run.number, run.moves)

    def going_on_from(
        self, standing: ElasticityModel | None, newest: ElasticityModel
    ) -> ElasticityModel:
        return replace(newest, run=run_of(standing or newest), starts=0.0, time=0.0)

    def from_list_prices(self, model: ElasticityModel) -> ElasticityModel:
        return replace(model, run=replace(run_of(model), moves=1, settled=False, former=None))

    def arrived(self, model: ElasticityModel) -> ElasticityModel:
        return replace(model, run=replace(run_of(model), settled=True, former=None))

    def holdout_draws(self, products: Arrivals, model: ElasticityModel, seed: int) -> Floats:
        cache, groups = self._layout(products)
        run = run_of(model)
        draws = self._coins(cache.columns, seed, run.number).holdout_draws
        # The caller sets them against the setting, which probation goes beyond.
        held_out = draws < holdout_under(run.plan, self._prices)
        return np.where(held_out, 0.0, 1.0)[cache.of(run.plan).tested_as[groups]]

    def make(self, request: Request) -> PriceList:
        products = request.products
        listed = request.list_prices
        run = run_of(request.model)
        work = self._work(request, run.plan, run.number)
        prices = listed if request.paused else self._on_the_way(request, work.targets)
        # The holdout is a coin too, so what it does to a price teaches as a nudge does.
        holdout = 1.0 if request.paused else holdout_under(run.plan, self._prices)
        expected = holdout * listed + (1 - holdout) * (work.sides.down + work.sides.up) / 2
        slowed = None if run.settled or request.paused else prices != work.targets
        free, floor = work.free, work.floor
        if dated := self._dated(request):
            own, plans = dated
            if holdout < 1:
                prices = np.where(own, price_at(plans[0], request, self._prices), prices)
                expected = np.where(own, plans[1] * products.list_prices, expected)
            free = np.where(own, prices, free)
            floor = np.where(own, 0.0, floor)
            slowed = None if slowed is None else slowed & ~own
        unit = np.maximum(products.list_prices, _LEAST_LIST_PRICE)
        has_price = products.list_prices > 0
        x = sample_x(
            products.x,
            product=work.products,
            period=stamp(request.period.start, self.serial(request.model, paused=request.paused)),
            list_price=products.list_prices,
            cost=products.known_costs,
            plan=((expected - products.list_prices) / unit).clip(-1, 1) * has_price,
            nudge=((prices - expected) / unit).clip(-1, 1) * has_price,
        )
        return PriceList(
            prices=prices,
            free=free,
            floor=floor,
            at_list=None if request.at_list is None else request.at_list & (prices == listed),
            slowed=slowed,
            x=x,
        )

    def _dated(self, request: Request) -> tuple[Bools, Floats] | None:
        """Which rows are dated stock, and (2, m) their prices and plans as shares of list."""
        listed = request.products.listed
        if not (listed and listed.dated):
            return None
        own = request.products.dated
        shares = np.ones((2, len(own)))
        shares[:, own] = steering.standing(listed.dated.steering, request.period.start)
        return own, shares

    def elasticities(self, request: Request) -> Floats:
        """Halfway to the passing ones: what a markdown borrows from after the date is not lost.

        They do not suppose that list prices may be the best, since those go by a cost now sunk.
        """
        products = request.products
        model = request.model
        cache, groups = self._layout(products)
        terms = cache.of(model)
        w = cache.columns.of(
            products.x, products.list_prices, products.costs, terms.typical, groups
        )
        ratios = _passing_ratios(model, cache.columns.groups).clip(1, _MOST_PASSING)
        elasticities: Floats = (w @ terms.slopes.shared) * np.sqrt(ratios)[groups]
        return elasticities

    def steered(self, request: Request, plans: Floats, floor: Floats) -> Floats:
        dated = self._dated(request)
        if request.paused or self._prices.holdout == 1 or not dated:
            return np.ones((2, len(plans)))
        run = run_of(request.model)
        work = self._work(request, run.plan, run.number)
        prices = next_prices(
            request,
            self._prices,
            present=price_at(dated[1][0], request, self._prices),
            plans=plans,
            floor=floor,
            size=work.size,
            up=work.up,
            held_out=work.held_out,
        )
        unit = np.maximum(request.products.list_prices, _LEAST_LIST_PRICE)
        return np.array([np.where(prices == request.list_prices, 1.0, prices / unit), plans])

    def _on_the_way(self, request: Request, targets: Floats) -> Floats:
        run = run_of(request.model)
        if run.settled:
            return targets
        start = request.list_prices
        if run.former:
            start = self._work(request, run.former, run.number - 1).targets
        rules = self._prices
        return ramp(start, targets, moves=run.moves, max_move=rules.max_move, ladder=rules.ladder)

    def explain(self, request: Request, prices: Floats) -> dict[str, Any]:
        run = run_of(request.model)
        work = self._work(request, run.plan, run.number)
        planned = (work.sides.down + work.sides.up) / 2
        if request.at_list is not None:
            planned = np.where(request.at_list, prices, planned)
        names = self._layout(request.products)[0].columns.groups
        columns = {
            "list_price": request.products.list_prices,
            "elasticity": work.elasticity,
            "passing_elasticity": work.elasticity * _passing_ratios(run.plan, names)[work.groups],
            "best_change": work.best,
            "planned_price": planned.round(10),
            "nudge": (prices - planned).round(10),
        }
        products = [
            {"group": names[work.groups[row]], "why": _why(request, work, prices, row)}
            | {name: float(column[row]) for name, column in columns.items()}
            for row in range(len(prices))
        ]
        if (listed := request.products.listed) and listed.dated:
            elasticities = self.elasticities(request)
            for row, own in stock_reasons(request, self._prices, prices).items():
                products[row] |= own | {"elasticity": float(elasticities[row])}
        return {"step": run.plan.step, "leaving": run.plan.leaving, "products": products}

    def parts(self, request: Request, prices: Floats) -> dict[str, Floats]:
        run = run_of(request.model)
        work = self._work(request, run.plan, run.number)
        lists = request.products.list_prices
        own, shares = self._dated(request) or (np.zeros(len(lists), bool), np.ones((2, 1)))
        dated, others = dated_rules(request, self._prices), _allowed(request, self._prices.max_move)
        free = np.where(own, dated.low < dated.high, others.low < others.high)
        # Dated stock's coins were thrown a period ago, so its price tells how they fell.
        free &= ~(work.held_out & (~own | (prices == lists))) & (not request.paused)
        size = work.size.clip(*NUDGES) * lists
        tested = ((shares[0] - shares[1]) * lists).clip(-size, size) * ~work.held_out
        return {
            "plan": free * ~own * work.change * lists,
            "stock": free * own * (shares[1] - 1) * lists,
            "test": free * np.where(own, tested, np.where(work.up, 1, -1) * work.size * lists),
        }

    def _work(self, request: Request, plan: Plan, run: int) -> Working:
        """Only arithmetic within a row, so that a price cannot depend on the rest of the list."""
        products = request.products
        settings = self._prices
        cache, groups = self._layout(products)
        terms = cache.of(plan)
        lists = products.list_prices
        unit = np.maximum(lists, _LEAST_LIST_PRICE)
        hashes = _families(products, request.seed)
        w = cache.columns.of(products.x, lists, products.costs, terms.typical, groups)
        elasticity = terms.elasticity(w, hashes)
        size, own_share, base, slope, usual = terms.groups[:, groups]
        # A sale teaches as much whatever it earns, so the cheaper products do more of the testing.
        cheap = np.where(usual > 0, np.sqrt(usual / unit).clip(1 / CHEAP, CHEAP), 1)
        size = np.minimum(size * cheap, min(LARGEST_NUDGE, settings.max_move)).round(4)
        best = best_change(
            elasticity=elasticity,
            leaving=plan.leaving,
            costs=products.costs / unit,
            own_share=own_share,
            rival_margin=base / unit + slope,
        )
        rules = _allowed(request, settings.max_move)
        # Far outside the band, the step applies to the change that could be made.
        down, rise = settings.reach
        change = np.maximum(
            plan.step * best.clip(-down - size, rise + size), size - MOST_CUT
        ).round(4)
        sides = either_side(lists, change=change, size=size, rules=rules)
        coins = self._coins(cache.columns, request.seed, run)
        tested_as = terms.tested_as[groups]
        agrees = uniforms(mix(hashes.astype(np.uint64)) ^ coins.secret, Purpose.NUDGE)
        up = (agrees < WITH_ITS_GROUP) == (coins.signs[tested_as] > 0)
        held_out = coins.holdout_draws[tested_as] < holdout_under(plan, settings)
        return Working(
            products=hashes,
            groups=groups,
            elasticity=elasticity,
            best=best,
            change=change,
            free=lists * (1 + plan.step * best + np.where(up, size, -size)),
            floor=rules.low,
            size=size,
            up=up,
            held_out=held_out,
            sides=sides,
            targets=np.where(held_out, request.list_prices, np.where(up, sides.up, sides.down)),
        )


def _throw(columns: Columns, seed: int, run: int) -> Coins:
    """The settings' groups and the catalogue's are dealt apart, so that neither moves the other."""
    decks = {"settings": columns.declared_groups}
    decks["catalogue"] = len(columns.groups) - columns.declared_groups
    signs, draws = (
        np.concatenate([draw(seed, run, deck, count) for deck, count in decks.items() if count])
        for draw in (runs.signs, runs.holdout_draws)
    )
    return Coins(signs, draws, arrival_keys([f"run {run}"], seed))


def _passing_ratios(plan: Plan | ElasticityModel, names: list[str]) -> Floats:
    """(groups,): the passing elasticity over the lasting one."""
    groups = (plan.groups.get(name, plan.other_groups) for name in names)
    return np.array(
        [
            g.passing_elasticity.mean / g.elasticity.mean
            if g.passing_elasticity and g.elasticity and g.elasticity.mean
            else 1.0
            for g in groups
        ]
    )


def _families(products: Arrivals, seed: int) -> Floats:
    """A product that is not in the catalogue is a family of its own."""
    if products.listed is None:
        return product_hashes(products.product_ids, seed)
    families = products.listed.families
    if (alone := np.isnan(families)).any():
        return np.where(alone, product_hashes(products.product_ids, seed), families)
    return families


def _allowed(request: Request, max_move: float) -> Rules:
    """The prices that cover cost and can be reached. With none, a product keeps its list price."""
    products = request.products
    listed = request.list_prices
    rules = reachable(request.rules.above_cost(), listed, max_move)[0]
    # A list price below cost is the shop's own choice, and so is what it then loses.
    kept = (rules.high < products.costs) | (listed < products.costs)
    if products.costless is not None:
        kept |= products.costless
    return rules.fixed(kept, listed) if kept.any() else rules


def _why(request: Request, work: Working, prices: Floats, row: int) -> str:
    products = request.products
    plan = run_of(request.model).plan
    best = work.best[row]
    if request.at_list is not None and request.at_list[row]:
        cause = (
            "pricing is paused" if request.paused else "its group is in the holdout for this run"
        )
        return f"It is at its list price, because {cause}."
    if np.isnan(products.known_costs[row]) or not products.list_prices[row]:
        return "It keeps its list price, because it has no cost or its list price is 0."
    if request.list_prices[row] < products.costs[row]:
        return "It keeps its list price, because that is below its cost."
    if prices[row] != work.targets[row]:
        return f"It is on its way to {work.targets[row]:g}, by moves that prices.max_move allows."
    if plan.step <= _UNTESTED * plan.mispricing_probability:
        return "No change is planned until tests have shown how customers answer to prices."
    margin = 1 - products.costs[row] / products.list_prices[row]
    return (
        f"Sales of such products fall by about {max(work.elasticity[row], 0):.1f}% for good when "
        f"their prices rise by 1%. With a margin of {margin:.0%} at list price, and allowing for "
        "those who would buy a neighbour instead, profit would peak "
        f"{abs(best):.0%} {'above' if best > 0 else 'below'} it. The plan goes {plan.step:.0%} "
        "of the way, within the rules: the further, the surer it is that list prices are wrong."
    )
