"""A shop on Kafka as the commands see it, and the choice between that and a folder."""

import time
from argparse import Namespace
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from stream_pricer.acting import ControlHost
from stream_pricer.cli.common import on_deployment, run_async, settings_of
from stream_pricer.cli.data import chosen_folder, shop_settings
from stream_pricer.cli.deployed import Deployed, Health
from stream_pricer.cli.in_folder import InFolder
from stream_pricer.core.engine import Engine
from stream_pricer.kafka.state.assortment import is_in_use, open_feed
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.state.controls import KafkaControls
from stream_pricer.kafka.state.saved import read_saved
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.kafka.transport.watermark import lag
from stream_pricer.learning.learner import Learner
from stream_pricer.model.periods import Period
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.processes import first_of
from stream_pricer.settings import Settings
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model

Result = TypeVar("Result")
_STALE_SECONDS = 15  # three times the gap between an idle leader's reports


class OnKafka(Deployed):
    def __init__(self, broadcast: Broadcast, settings: Settings) -> None:
        self.broadcast = broadcast
        self.settings = settings

    @property
    def deployment(self) -> Deployment:
        return self.broadcast.deployment

    async def health(self) -> Health:
        """Lag and membership come from the broker, so they are right while the learner is down."""
        broadcast = self.broadcast
        connection = broadcast.connection
        topics = broadcast.topics
        told = broadcast.status or {}
        workers: dict[str, Any] = {}
        lags = {}
        for name, topic, role, group in (
            ("arrivals", topics.arrivals, "pricers", topics.pricers),
            ("choices", topics.choices, "learners", topics.learners),
        ):
            partitions = await connection.partitions(topic)
            done = await connection.committed(group, partitions)
            lags[name] = lag(await connection.ends(partitions), done)
            workers[role] = await connection.members(group)
        alerts = []
        if not workers["pricers"]:
            text = "No pricer is running, so nothing is priced."
            alerts.append({"name": "no_pricer", "text": text})
        if not workers["learners"] or time.time() > told.get("time", 0) + _STALE_SECONDS:
            text = "No learner is reporting, so nothing is learned."
            alerts.append({"name": "no_learner", "text": text})
        return Health(told, workers | {"lag": lags}, alerts, broadcast.serving, broadcast.version)

    async def figures(self) -> Learner:
        broadcast = self.broadcast
        learner = Engine.blank(self.deployment, self.settings).learner
        await read_saved(broadcast.connection, broadcast.topics, learner, figures_only=True)
        return learner

    def control_host(self) -> ControlHost:
        return KafkaControls(self.broadcast, self.settings)

    async def models(self, last: int | None) -> list[Model]:
        return [model async for model in self.broadcast.models(last)]

    async def model(self, version: int) -> Model:
        return await self.broadcast.model(version)

    def serving(self, period: Period | None = None) -> Model | None:
        return self.broadcast.serving_in(period) if period else self.broadcast.serving

    def recorded(self, period: Period) -> list[Model | None]:
        return [self.broadcast.model_for(period)] if self.broadcast.is_agreed(period) else []

    async def settle(self, period: Period) -> None:
        broadcast = self.broadcast
        if not broadcast.is_agreed(period):
            async with open_outbox(broadcast.connection) as outbox:
                await first_of(broadcast.agree_on(outbox, period), broadcast.follow())

    async def assortment(self, settings: Settings) -> Assortment | None:
        connection, topics = self.broadcast.connection, self.broadcast.topics
        if not await is_in_use(connection, topics):
            return None
        lineage = self.deployment.lineage
        async with open_feed(connection, topics, lineage, settings.features) as feed:
            return feed.assortment


def settings_here(options: Namespace) -> Settings:
    return shop_settings(options) if chosen_folder(options) else settings_of(options)


def on_shop(options: Namespace, work: Callable[[Deployed], Awaitable[Result]]) -> Result:
    """Do something with a shop that exists already. Looking for one creates nothing."""
    settings = settings_here(options)
    if (folder := chosen_folder(options)) is None:
        return on_deployment(options, lambda broadcast: work(OnKafka(broadcast, settings)))

    async def main() -> Result:
        return await work(InFolder(folder, settings))

    return run_async(main())
