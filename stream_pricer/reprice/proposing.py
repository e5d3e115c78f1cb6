"""The next file's prices: one move on from those that stand, however long they have stood."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stream_pricer.catalogue.price_history import Page
from stream_pricer.catalogue.shelf import LISTED, NUDGE, PLAN, STEERING, UNPRICED, PriceFile
from stream_pricer.catalogue.trade import Trade
from stream_pricer.core.engine import Engine
from stream_pricer.model.rules import Ladder
from stream_pricer.model.sets import Bools
from stream_pricer.pricing.assortment import COST, HIGH, LIST_PRICE, LOW
from stream_pricer.reprice.imports import same_price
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
        file = _file(engine, serving, touchable)
        # Moves that would change no price need not wait for an import each.
        there = replace(serving, model=model and lists.arrived(model))
        if np.array_equal(_file(engine, there, touchable).prices, file.prices, equal_nan=True):
            serving = there
    finally:
        trade.repricer.serving = served
    if moves and serving.model:
        learner.trainer.adopt(serving.model)
    return _by_small_moves(trade, replace(file, serving=serving), standing)


def _learned(engine: Engine, stands: Model | None, until: float, now: float) -> Model | None:
    learner = engine.learner
    lists = learner.policy.price_lists
    assert lists
    if newest := engine.usable(engine.model):
        learner.trainer.adopt(lists.going_on_from(stands, newest))
    engine.fold([Entry(complete_until=now)])
    engine.refit(until - 0.001)
    return engine.usable(engine.model)


def _file(engine: Engine, serving: Serving, touchable: Bools) -> PriceFile:
    trade = engine.learner.trade
    trade.repricer.serving = serving
    rows = np.flatnonzero(touchable)
    table = np.tile(UNPRICED[:, None], len(touchable))
    table[: NUDGE + 1, rows] = trade.repricer.tested(rows, serving.time)
    table[STEERING] = trade.planner.steered()
    table[LISTED] = listed = trade.assortment.numbers[:, LIST_PRICE]
    file = PriceFile(serving, table)
    if trade.settings.prices.ladder is None:  # a shop keeps no more places than its list prices
        return file.rounded(np.where(file.prices == listed, listed, file.prices.round(2)))
    return file


def _by_small_moves(trade: Trade, file: PriceFile, standing: PriceFile) -> PriceFile:
    """A price that has missed some files rejoins the tests by moves of the usual size."""
    if file.serving.paused or file.serving.actions:  # what a person orders holds at once
        return file
    prices = trade.settings.prices
    ladder = prices.ladder or Ladder(0.01)
    low = ladder.above(standing.prices * (1 - prices.max_move))
    high = ladder.below(standing.prices * (1 + prices.max_move))
    near = file.prices.clip(ladder.tidy(low), ladder.tidy(high))
    numbers = trade.assortment.numbers
    listed = numbers[:, LIST_PRICE]
    down, up = prices.reach
    least = np.fmax(numbers[:, LOW], np.maximum(numbers[:, COST], listed * (1 - down)))
    most = np.fmin(numbers[:, HIGH], listed * (1 + up))
    far = np.isnan(standing.table[PLAN]) & ~same_price(near, file.prices)
    return file.setting_aside(far & (low < high) & (least <= near) & (near <= most), near)
