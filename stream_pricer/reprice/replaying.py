"""Living through the periods since the last run, under the prices that stood in them."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_pricer.catalogue.shelf import STEERING, PriceFile
from stream_pricer.core.engine import Engine
from stream_pricer.events.orders import Order
from stream_pricer.reprice.coverage import Rhythm, Stretch
from stream_pricer.reprice.standing import Story
from stream_pricer.stored.journal import Entry

_MOST_PERIODS = 400  # earlier ones would be forgotten before they were read


def time_of(order: Order) -> float:
    return order.received if order.time is None else order.time


def open_period(engine: Engine, standing: PriceFile, time: float) -> None:
    trade = engine.learner.trade
    trade.repricer.standing = standing
    trade.planner.stand(standing.covering(len(trade.assortment)).table[STEERING], time)
    engine.fold([Entry(time=time, serving=replace(standing.serving, time=time))])


def replay(
    engine: Engine, story: Story, orders: Sequence[Order], rhythm: Rhythm, span: Stretch
) -> None:
    """`orders` are in order of time, and are all booked. `span` is since the last run."""
    since, now = span
    trade = engine.learner.trade
    repricer = trade.repricer
    calendar = trade.settings.prices.calendar
    booked = 0

    def book(until: float) -> None:
        nonlocal booked
        first, booked = booked, max(booked, bisect_left(orders, until, key=time_of))
        if booked > first:
            engine.fold([Entry(orders=orders[first:booked], time=max(min(until, now), since))])

    repricer.standing = story.first
    repricer.reprice(np.arange(len(trade.assortment)), since)
    period = calendar.at(max(since, now - _MOST_PERIODS * calendar.hold))
    waiting = list(story.imported)
    while period.start <= now:
        book(period.start)
        if trade.history.page_at(period.last_moment) is None:
            page = trade.history.current
            start = max(period.start, min(page.end, now) if page else 0)
            open_period(engine, repricer.standing, start)
        while waiting and (time := waiting[0].serving.time) < period.end:
            book(time)
            repricer.imported(waiting.pop(0), rhythm.share(time, period.end, period[1:]))
            trade.keeper.rebook(time)
        period = calendar.at(period.end)
    book(np.inf)
