"""Running one service in this process, until a signal or a failure."""

import asyncio
import logging
import os
from contextlib import AsyncExitStack
from functools import partial

from aiohttp.web import RouteDef

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.state.assortment import open_feed
from stream_pricer.kafka.state.controls import KafkaControls
from stream_pricer.kafka.transport.exchange import open_exchange
from stream_pricer.processes import tune_memory
from stream_pricer.services.context import Context, open_context
from stream_pricer.services.heartbeat import HeartbeatSender
from stream_pricer.services.learner import LearnerService
from stream_pricer.services.pricer import PricerService
from stream_pricer.services.read_replica import ReadReplica
from stream_pricer.services.storefront import Storefront
from stream_pricer.services.topic_monitor import TopicMonitor
from stream_pricer.settings import Settings
from stream_pricer.web.api import Api
from stream_pricer.web.controls import ControlRoutes
from stream_pricer.web.dashboard import dashboard
from stream_pricer.web.metrics import name_deployment
from stream_pricer.web.server import serve_http

_TALLY_SECONDS = 1  # the counts that a crash can lose
log = logging.getLogger(__name__)


async def serve(role: str, settings: Settings, port: int, parent: int | None = None) -> None:
    """Cancelling it drains. With `parent`, it also stops when that process is gone."""
    async with AsyncExitStack() as stack:
        context = await stack.enter_async_context(open_context(settings, status=role == "learner"))
        feed = None
        if role == "pricer" and context.inspection.has_catalogue:
            features = context.settings.features
            reading = open_feed(context.connection, context.topics, context.lineage, features)
            feed = await stack.enter_async_context(reading)
        service = PricerService(context, feed) if role == "pricer" else LearnerService(context)
        worker = service.worker
        monitor = _topic_monitor(context, service)
        await monitor.start()
        context.connection.patient = True

        async def ready() -> bool:
            return worker.batches.is_open and await context.connection.reachable()

        async def report_often() -> None:
            heartbeat = HeartbeatSender(context)
            while True:
                await asyncio.sleep(_TALLY_SECONDS)
                await heartbeat.send_if_due()
                await service.report()

        routes = await _routes(service, stack)
        registry = service.metrics.registry
        name_deployment(registry, settings.name)
        async with AsyncExitStack() as http:
            url = await http.enter_async_context(
                serve_http(settings.http.host, port, registry, ready, routes)
            )
            where = "Dashboard at %s/" if role == "learner" else "Metrics at %s/metrics"
            log.info(
                where + ", and the shop's routes under /v1" * (role == "pricer" and bool(routes)),
                url,
            )
            tune_memory()
            jobs = [worker.start(), report_often(), context.broadcast.follow(), monitor.run()]
            jobs += [feed.follow()] if feed else []
            tasks = [worker.spawn(job) for job in jobs]
            try:
                while not worker.failure.done():
                    await asyncio.wait([worker.failure], timeout=0.5)
                    if parent not in (None, os.getppid()):
                        raise BrokerError("the process that started this one is gone")
                worker.failure.result()
            finally:
                await http.aclose()  # first, since the requests in hand may need this worker
                await worker.batches.leave()
                for task in tasks:
                    task.cancel()


async def _routes(service: PricerService | LearnerService, stack: AsyncExitStack) -> list[RouteDef]:
    context = service.context
    http = service.context.settings.http
    host = partial(KafkaControls, context.broadcast, context.settings, context.outbox)
    if isinstance(service, LearnerService):
        replica = ReadReplica(context, lambda: service.leader.learner if service.leader else None)
        password = http.dashboard_password
        actions = ControlRoutes(host(replica.learner)).for_dashboard(password)
        return dashboard(lambda: context.broadcast.status, replica.learner, password) + actions
    if not http.token:
        return []
    exchange = await stack.enter_async_context(open_exchange(context.connection, context.topics))
    exchange.listener.add_done_callback(
        lambda done: None if done.cancelled() else service.worker.fail(done.exception())
    )
    api = Api(Storefront(service, exchange), http)
    controls = ControlRoutes(host(service.decider.assortment))
    return api.routes() + controls.for_programs(api)


def _topic_monitor(context: Context, service: PricerService | LearnerService) -> TopicMonitor:
    topics = context.topics
    inspection = context.inspection
    service.metrics.topic_faults.set_function(lambda: len(inspection.faults))
    if isinstance(service, PricerService):
        return TopicMonitor(context, {topics.arrivals, topics.quotes}, feed=service.feed)
    if inspection.split:
        raise SettingsError(
            f"the topic {inspection.split[0]} must have one partition: `stream-pricer check` says "
            "how to make it again; or restart dev-broker if you use that, or choose another name"
        )

    async def rescue() -> None:
        if service.leader:
            await service.leader.save_whole(spare=True)
        else:
            await service.table.write_again(spare=True)

    vital = {topics.choices, topics.journal.topic, topics.changelog.topic}
    return TopicMonitor(context, vital | {*topics.of_catalogue(1)}, rescue)
