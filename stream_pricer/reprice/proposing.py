"""The next file's prices: one move on from those that stand, however long they have stood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stream_pricer.catalogue.price_history import Page
from stream_pricer.catalogue.shelf import NUDGE, PRICE, STEERING, UNPRICED, PriceFile
from stream_pricer.core.engine import Engine
from stream_pricer.model.sets import TINY, Bools, Floats
from stream_pricer.pricing.assortment import LIST_PRICE
from stream_pricer.stored.actions import in_force
from stream_pricer.stored.journal import Entry, Serving
from stream_pricer.stored.parameters import Model


def proposed(
    engine: Engine, standing: PriceFile, touchable: Bools, now: float, guard: Callable[[], None]
) -> PriceFile:
    """It learns from the whole periods so far, and has the `guard` judge them, first."""
    learner = engine.learner
    trade = learner.trade
    deployment = engine.deployment
    lists = learner.policy.price_lists
    assert lists
    period = lists.period(now)
    stands = engine.usable(standing.serving.model)
    # Prices move once in a period, however often the shop asks.
    moves = standing.serving.time < period.start or standing.serving.paused
    model = _learned(engine, stands, period.start, now) if moves else stands
    guard()
    if model and standing.serving.paused:
        model = lists.from_list_prices(model)
    serving = Serving(now, model, deployment.paused, actions=in_force(deployment.actions, now))
    served = trade.repricer.serving
    try:
        trade.repricer.serving = serving
        trade.planner.stand(standing.covering(len(touchable)).table[STEERING], period.start)
        if moves:
            at_once = Page(period.number, period.start, period.start)
            trade.planner.plan(at_once, trade.marks.unreported)
        table = _table(engine, serving, touchable)
        # Moves that would change no price need not wait for an import each.
        there = replace(serving, model=model and lists.arrived(model))
        if np.array_equal(_table(engine, there, touchable)[PRICE], table[PRICE], equal_nan=True):
            serving = there
    finally:
        trade.repricer.serving = served
    if moves and serving.model:
        learner.trainer.adopt(serving.model)
    return PriceFile(serving, table)


def _learned(engine: Engine, stands: Model | None, until: float, now: float) -> Model | None:
    learner = engine.learner
    lists = learner.policy.price_lists
    assert lists
    if newest := engine.usable(engine.model):
        learner.trainer.adopt(lists.going_on_from(stands, newest))
    engine.fold([Entry(complete_until=now)])
    engine.refit(until - 0.001)
    return engine.usable(engine.model)


def _table(engine: Engine, serving: Serving, touchable: Bools) -> Floats:
    trade = engine.learner.trade
    trade.repricer.serving = serving
    rows = np.flatnonzero(touchable)
    table = np.tile(UNPRICED[:, None], len(touchable))
    table[: NUDGE + 1, rows] = trade.repricer.tested(rows, serving.time)
    table[STEERING] = trade.planner.steered()
    if trade.settings.prices.ladder is None:  # a shop keeps no more places than its list prices
        listed = trade.assortment.numbers[:, LIST_PRICE]
        rounded = np.where(table[PRICE] == listed, listed, table[PRICE].round(2))
        table[NUDGE] += (rounded - table[PRICE]) / np.maximum(listed, TINY)
        table[PRICE] = rounded
    return table
