"""`serve`: the dashboard and all the routes on one port, with no broker."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import orjson
from aiohttp.web import RouteDef

from stream_pricer.acting import Names
from stream_pricer.core.controls import Controls
from stream_pricer.errors import Rejected
from stream_pricer.events.choices import Choice
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.processes import first_of, tune_memory
from stream_pricer.reprice.desk import FileDesk
from stream_pricer.standalone.host import PricerHost
from stream_pricer.standalone.pricer import DurablePricer
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import Tally
from stream_pricer.web.access import Access
from stream_pricer.web.api import Api
from stream_pricer.web.controls import ControlRoutes
from stream_pricer.web.dashboard import dashboard
from stream_pricer.web.files import FileRoutes
from stream_pricer.web.metrics import LearnerMetrics, PricerMetrics, name_deployment
from stream_pricer.web.server import serve_http
from stream_pricer.web.shopfront import Sending, Shopfront

Simulation = Callable[[PricerHost, str], Coroutine[Any, Any, None]]  # given the dashboard's URL
log = logging.getLogger(__name__)


class StandaloneFront(Shopfront):
    storage = "the disk"

    def __init__(self, host: PricerHost) -> None:
        self._host = host
        self._pricer = host.pricer
        super().__init__()

    @property
    def quoter(self) -> Quoter:
        return self._pricer.quoter

    @property
    def deployment(self) -> Deployment:
        return self._pricer.deployment

    def _now(self) -> float:
        return self._pricer.read_clock()

    async def _ask(self, key: bytes | None, arrival: bytes) -> bytes:
        if "reason" in (answer := await self._host.quote(arrival)):
            raise Rejected(answer["reason"])
        return orjson.dumps(answer)

    async def _tell(
        self, choice: Choice, simulated: tuple[float, float] | None, body: bytes
    ) -> None:
        await self._host.choose(choice, simulated)

    async def _take(
        self, kind: str, items: Sequence[object], body: bytes, send: Sending
    ) -> tuple[dict[int, str], bool]:
        take = self._pricer.update if kind == "products" else self._pricer.record
        refused = await send(self._host.change(partial(take, items)))  # type: ignore[arg-type]
        return {record["index"]: record["reason"] for record in refused}, False

    async def _agreed(self) -> tuple[float, bool]:
        return await self._host.priced_at()


class StandaloneControls:
    """A `ControlHost`."""

    def __init__(self, host: PricerHost) -> None:
        self._host = host
        self._pricer = host.pricer

    def controls(self) -> Controls:
        pricer = self._pricer
        return Controls(pricer.deployment, pricer.settings, pricer.read_clock())

    async def serving(self) -> tuple[Decider, Names]:
        await self._host.priced_at()
        return self._pricer.decider, self._pricer.trade.catalogue.name_of

    async def tell(self, record: bytes) -> None:
        await self._host.change(lambda: self._pricer.tell(record))


def routes(
    host: PricerHost, *, config: Path | None = None, simulated: bool = False
) -> list[RouteDef]:
    """The first upload writes settings to `config`."""
    http = host.pricer.settings.http
    password = http.dashboard_password
    api = Api(StandaloneFront(host), http, Access(password).why_no_program)
    controls = ControlRoutes(StandaloneControls(host))
    takes_files = host.pricer.decider.policy.has_price_list and not simulated
    desk = FileDesk(host, config) if takes_files else None

    def status() -> dict[str, Any] | None:
        own: dict[str, Any] = {"simulated": True} if simulated else {}
        if desk:
            own["uploads"] = "working" if desk.step else "ready"
        return (figures := host.status()) and figures | own

    return [
        *api.routes(),
        *controls.for_programs(api),
        *dashboard(status, host.learner, password, host.pricer.read_clock),
        *controls.for_dashboard(password),
        *(FileRoutes(desk, password).routes() if desk else ()),
    ]


async def serve(
    pricer: DurablePricer,
    port: int,
    *,
    config: Path | None = None,
    simulation: Simulation | None = None,
) -> None:
    """Cancelling it finishes the requests in hand."""
    settings = pricer.settings
    pricer.advance()  # after a stop, the period's model is fitted before anyone has to wait for it
    host = PricerHost(pricer)
    pricing = PricerMetrics(None)
    learning = LearnerMetrics(None, host.status, beside=pricing)
    name_deployment(pricing.registry, settings.name)

    def count(tally: Tally) -> None:
        pricing.add(tally, pricer.decider)
        learning.add(tally)

    async def ready() -> bool:
        return host.failure is None

    async def until_it_fails() -> None:
        await asyncio.shield(running)

    host.on_tally = count
    served = routes(host, config=config, simulated=simulation is not None)
    running = asyncio.create_task(host.run())
    try:
        async with serve_http(settings.http.host, port, pricing.registry, ready, served) as url:
            log.info("Dashboard at %s/, and the shop's routes under /v1", url)
            tune_memory()
            await first_of(until_it_fails(), *([simulation(host, url)] if simulation else []))
    finally:
        running.cancel()
        await asyncio.wait([running])
