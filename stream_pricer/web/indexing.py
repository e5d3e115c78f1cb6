"""Keeps the index of products in step with the learner, and only while someone is looking."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from stream_pricer.learning.learner import Learner
from stream_pricer.reporting.browsing.index import LearnerCopy, ProductIndex, copied
from stream_pricer.reporting.browsing.listing import ProductPages
from stream_pricer.reporting.browsing.past_prices import PastPrices

# Products and rows of the tally. So few are indexed in a moment, and so a page waits for that.
_SMALL = 50_000
_REST = 5  # times as long as a larger index took, so that it has a sixth of a core at most


def _state(learner: Learner, now: float) -> object:
    """It changes whenever what the index holds may have."""
    trade = learner.trade
    serving = trade.repricer.serving
    return (
        dict(learner.ledger.totals),
        trade.assortment.version,
        trade.history.time,
        serving and (serving.time, serving.paused, serving.actions),
        learner.ledger.rollups.number(now),
    )


class Indexer:
    """A host may change its learner on another thread, so it is asked for after every wait."""

    def __init__(
        self, figures: Callable[[], Awaitable[Learner]], clock: Callable[[], float]
    ) -> None:
        self._figures = figures
        self._clock = clock
        self._listing: ProductPages | None = None
        self._state: object = None
        self._renewal: asyncio.Task[ProductPages] | None = None
        self._rested = 0.0

    async def listing(self) -> tuple[ProductPages, bool]:
        """With whether it is behind the learner."""
        learner = await self._figures()
        trade = learner.trade
        size = len(trade.assortment) + len(trade.tally.by_product.items)
        waits = not self._listing or size + len(learner.ledger.rollups.products.items) <= _SMALL
        if (renewal := self._renewal) and (waits or renewal.done()):
            await asyncio.wait([renewal])  # it may have begun before the last change
            if self._renewal is renewal:
                self._renewal = None
            renewal.result()
            learner = await self._figures()
        if self._listing and self._state == _state(learner, self._clock()):
            return self._listing, False
        if self._renewal is None and (waits or time.monotonic() > self._rested):
            self._renewal = asyncio.create_task(self._renew())
        if self._listing and not waits:
            return self._listing, True
        assert self._renewal
        return await asyncio.shield(self._renewal), False

    async def _renew(self) -> ProductPages:
        learner = await self._figures()
        began = time.monotonic()
        state = _state(learner, now := self._clock())
        last = self._listing.index if self._listing else None
        steps = copied(learner, now, last.past if last else PastPrices())
        try:
            while True:
                next(steps)
                await asyncio.sleep(0)
                await self._figures()
        except StopIteration as end:
            copy: LearnerCopy = end.value
        labels = last.labels if last else None
        listing = await asyncio.to_thread(lambda: ProductPages(ProductIndex(copy, labels)))
        self._listing, self._state = listing, state
        self._rested = time.monotonic() + _REST * (time.monotonic() - began)
        return listing
