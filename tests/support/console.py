"""The console's routes in front of a LocalPricer, which can be changed for another."""

from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CollectorRegistry

from stream_pricer.errors import PricerError
from stream_pricer.web.controls import ControlRoutes
from stream_pricer.web.dashboard import dashboard
from stream_pricer.web.server import serve_http
from tests.support.store import DAY
from tests.support.till import Stall


class Host:
    """`shop` has a `pricer` and a `clock`. `fault` is "figures", "silence" or "outage"."""

    def __init__(self, shop):
        self.shop = shop
        self.fault = self.replica = None
        self.more_status = {}
        self._status = None

    def status(self):
        if self.fault == "outage":
            raise web.HTTPBadGateway
        if self.fault != "silence":
            self._status = self.shop.pricer.status() | self.more_status
        return self._status

    async def learner(self):
        if self.fault in ("figures", "outage"):
            raise PricerError("the changelog cannot be read")
        return self.replica or self.shop.pricer.engine.learner

    def controls(self):
        return self.shop.pricer.controls()

    async def serving(self):
        products = self.shop.pricer.trade.catalogue.products.items
        return self.shop.pricer.decider, lambda key: products[key].name

    async def tell(self, record):
        self.shop.pricer.tell(record)

    def routes(self):
        shown = dashboard(self.status, self.learner, clock=lambda: self.shop.clock())
        return shown + ControlRoutes(self).for_dashboard(None)

    @asynccontextmanager
    async def served(self):
        async with serve_http(
            "127.0.0.1", 0, CollectorRegistry(), self.learner, self.routes()
        ) as url:
            yield url


MARKUP = "<img src=x onerror=alert(1)>"
NAMES = {"p0": "Crème brûlée torch", "p1": MARKUP, "p2": "=SUM(A1) sweatshirt", "p6": "Linen shirt"}


def small_shop():
    """Sixteen days of a stall with names, two sizes of dated stock, and a room's nights."""
    stall = Stall(lines=120, step=0.05, holdout=0.2)
    end = stall.clock.now + 16 * DAY
    coat = {
        "family": "coat",
        "group": "g0",
        "list_price": 80,
        "cost": 30,
        "sell_by": end + 20 * DAY,
    }
    night = {"series": "Loft", "group": "g1", "list_price": 120, "cost": 20, "stock": 1}
    products = [
        *({"id": key, "name": name} for key, name in NAMES.items()),
        *({"id": f"coat-{s}", "name": f"Wool coat, {s}", "stock": 400, **coat} for s in "SM"),
        *({"id": f"loft/{n}", "sell_by": end + n * DAY, **night} for n in range(-1, 6)),
    ]
    assert stall.pricer.update(products) == []
    stall.trade(16, before=lambda: stall.sell("coat-M"))
    stall.sell("loft/3")
    stall.sell("postage")
    stall.clock.now += DAY / 4
    return stall
