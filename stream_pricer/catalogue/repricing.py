"""Working out the prices that the pricers serve, to write them into the history."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stream_pricer.catalogue.families import Families
from stream_pricer.catalogue.price_history import Page, PriceHistory
from stream_pricer.catalogue.shelf import NUDGE, PriceFile
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.policies import has_price_list
from stream_pricer.policies.nudge.columns import split_sample_x
from stream_pricer.policies.price_lists import ListRequest, PriceListMaker
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.assortment import UNTIL
from stream_pricer.pricing.binding import binding_rules
from stream_pricer.pricing.decision import Decider, Decision
from stream_pricer.settings import Settings
from stream_pricer.stored.actions import Actions, in_force
from stream_pricer.stored.journal import Serving
from stream_pricer.stored.parameters import Model

_AT_ONCE = 50_000  # rows keep numpy quick and its scratch space small


class Repricer:
    def __init__(self, families: Families, settings: Settings, seed: int) -> None:
        self.history = PriceHistory()
        self.serving: Serving | None = None
        self.standing: PriceFile | None = None  # while this is set, it gives the prices
        self.next_expiry = math.inf  # the first `sell_by` that has yet to be acted on
        self._families = families
        self._assortment = families.assortment
        self._settings = settings
        self._seed = seed
        self._has_prices = has_price_list(settings.policy)  # a catalogue outlasts its policy
        self.priced = False  # since the settings were read

    @cached_property
    def _decider(self) -> Decider:
        return Decider(self._settings, self._seed, self._assortment)

    def due(
        self, now: float, model: Model | None, *, paused: bool, actions: Actions = ()
    ) -> Serving | None:
        """What must be folded next for the history to be true at `now`, if anything."""
        last = self.serving
        if not self._assortment:
            return None
        if changed := self.changes_due(actions, now):
            return changed[0]
        if last and last.time < (start := self._settings.prices.calendar.at(now).start):
            return Serving(start, model, paused, actions=in_force(actions, start))
        time = max(now, last.time if last else now)
        serving = Serving(time, model, paused, actions=in_force(actions, time))
        settled = self.priced and last and last.same(serving) and now < self.next_expiry
        return None if settled else serving

    def changes_due(self, actions: Actions, now: float) -> list[Serving]:
        """One for each time that an action has begun or ended in the period last served."""
        if not (actions and (last := self.serving)):
            return []
        return list(last.following(actions, self._settings.prices.calendar.at(last.time).end, now))

    def serve(self, serving: Serving) -> bool:
        """False if it is older than the last, or a repeat of it."""
        last = self.serving
        if not self._has_prices or (last and serving.time < last.time):
            return False
        self.serving = serving
        page = self._page_for(serving)
        until = self._assortment.numbers[:, UNTIL]
        same = self.priced and last is not None and last.time >= page.start and last.same(serving)
        due = (self.next_expiry <= until) & (until <= serving.time) if same else np.ones(len(until))
        self.reprice(np.flatnonzero(due), serving.time)
        self.next_expiry = float(until[until > serving.time].min(initial=math.inf))
        self.priced = True
        return not same

    def _page_for(self, serving: Serving) -> Page:
        period = self._settings.prices.calendar.at(serving.time)
        page = self.history.current
        if page and page.end > serving.time:
            same = page.end == period.end or page.start == serving.time
            page.end = period.end if same else serving.time  # or else `prices.hold` has changed
            if page.start == serving.time:
                page.serial = self._serial(serving)
            self.history.save_page(page)
            if same:
                return page
        start = max(period.start, page.end) if page else period.start
        self.history.save_page(
            page := Page(period.number, start, period.end, self._serial(serving))
        )
        return page

    def _serial(self, serving: Serving) -> float:
        policy = self._decider.policy
        assert policy.price_lists
        model = serving.model or policy.estimator.starting_model()
        return policy.price_lists.serial(model, paused=serving.paused)

    def reprice(self, rows: Ints, time: float) -> None:
        """`rows` are in order. In a period that has yet to be opened, its opening sees to them."""
        page = self.history.current
        time = max(time, self.history.time, page.start if page else 0.0)
        until = self._assortment.numbers[rows, UNTIL]
        self.next_expiry = float(until[until > time].min(initial=self.next_expiry))
        if page is None or time >= page.end or not (len(rows) and self._has_prices):
            return
        table = np.tile([[math.nan], [0.0], [0.0]], len(rows))
        offered = rows[on_offer := until > time]
        if self.standing:
            table[:, on_offer] = self.standing.covering(len(self._assortment)).table[:3, offered]
        else:
            table[:, on_offer] = self.tested(offered, time)
        self.history.revise(page, time, rows, table[0], table[1:])

    def tested(self, rows: Ints, time: float) -> Floats:
        """(3, rows): the price, plan and nudge that `serving` gives them."""
        table = np.empty((NUDGE + 1, len(rows)))
        for part, decision in self._decisions(rows, time):
            kept = split_sample_x(decision.priced.x)[1]
            table[:, part] = decision.priced.prices, kept["plan"], kept["nudge"]
        return table

    def imported(self, file: PriceFile, share: float) -> None:
        """Its prices stand from its time on, for that `share` of the open period's sales."""
        page = self.history.current
        assert page
        self.standing = file
        self.serving = serving = replace(
            file.serving, time=max(file.serving.time, self.history.time, page.start)
        )
        if (np.abs(file.covering(len(self._assortment)).prices - self.prices()) > 0).any():
            page.imports = [one for one in page.imports if one[0] != serving.time]
            page.imports.append([serving.time, share])
        if share > 0.5:
            page.serial = self._serial(serving)
        self.history.save_page(page, reread=True)
        self.reprice(np.arange(len(self._assortment)), serving.time)

    def prices(self, rows: Ints | None = None) -> Floats:
        """Of those rows or all, as last worked out. NaN for one that is not on offer."""
        size = len(self._assortment)
        if (page := self.history.current) is None:
            return np.full(size if rows is None else len(rows), np.nan)
        prices = self.history.spells(page).cover(size).last_price[:size]
        return np.array(prices if rows is None else prices[rows])

    def rules(self, rows: Ints | None = None) -> Ints:
        """Of those rows or all: the place in RULES of the one that binds its price."""
        rows = np.arange(len(self._assortment)) if rows is None else rows
        rules = np.zeros(len(rows), np.int64)
        if self.serving and self._has_prices:
            for part, decision in self._decisions(rows, self.serving.time):
                rules[part] = binding_rules(decision, self._settings.prices)
        return rules

    def parts(self, row: int) -> tuple[float, dict[str, float]]:
        """The price that `serving` gives it, and what the policy has added to its list price."""
        assert self.serving
        ((_, lists, request),) = self._requests(rows := np.array([row]))
        ((_, decision),) = self._decisions(rows, self.serving.time)
        prices = decision.priced.prices
        parts = lists.parts(request, prices)
        if decision.overruled is not None and decision.overruled[0]:
            parts = dict.fromkeys(parts, np.zeros(1))  # the action is then the rule that binds
        return float(prices[0]), {name: float(own[0]) for name, own in parts.items()}

    def elasticities(self, rows: Ints) -> Floats:
        """For dated stock, under the model that serves."""
        return np.concatenate([lists.elasticities(one) for _, lists, one in self._requests(rows)])

    def bounds(self, rows: Ints) -> Floats:
        """(2, rows): the least and the most price, by the products' bounds and people's."""
        requests = (one.products for _, _, one in self._requests(rows))
        return np.hstack([[own.min_prices, own.max_prices] for own in requests])

    def steered(self, rows: Ints, plans: Floats, *, floor: Floats) -> Floats:
        """(2, rows): dated stock's next prices and plans. All are shares of the list price."""
        return np.hstack(
            [
                lists.steered(one, plans[part], floor[part])
                for part, lists, one in self._requests(rows)
            ]
        )

    def _requests(
        self, rows: Ints
    ) -> Iterator[tuple[slice, PriceListMaker[Any], ListRequest[Any]]]:
        serving = self.serving
        policy = self._decider.policy
        assert serving and policy.price_lists
        self._decider.actions = serving.actions
        for first in range(0, len(rows), _AT_ONCE):
            products = self._assortment.products(rows[part := slice(first, first + _AT_ONCE)])
            if limits := self._decider.limits(products, serving.time):
                products = limits.narrowed(products)
            allowed = allowed_prices(products, self._settings.prices)
            request = ListRequest(
                products=products,
                rules=allowed.rules,
                list_prices=allowed.list_prices,
                at_list=None,
                paused=serving.paused,
                period=policy.price_lists.period(serving.time),
                seed=self._seed,
                model=serving.model or policy.estimator.starting_model(),
            )
            yield part, policy.price_lists, request

    def _decisions(self, rows: Ints, time: float) -> Iterator[tuple[slice, Decision]]:
        assert self.serving
        self._decider.model = self.serving.model
        self._decider.paused = self.serving.paused
        self._decider.actions = self.serving.actions
        for first in range(0, len(rows), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            yield part, self._decider.decide_rows(rows[part], time)
