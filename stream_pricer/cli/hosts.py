"""A shop as the commands see it, whether Kafka holds it or a folder."""

import asyncio
import time
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stream_pricer.cli.common import check_fits, on_deployment, run_async, settings_of
from stream_pricer.cli.data import chosen_folder, shop_settings
from stream_pricer.core.engine import Engine
from stream_pricer.errors import PricerError
from stream_pricer.kafka.state.assortment import is_in_use, open_feed
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.state.saved import read_saved
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.kafka.transport.watermark import lag
from stream_pricer.learning.learner import Learner
from stream_pricer.local import LocalPricer
from stream_pricer.model.periods import Period
from stream_pricer.policies import carrying_on, has_price_list, policy_for
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.processes import first_of
from stream_pricer.settings import Settings
from stream_pricer.standalone.database import Contents, Database, InUse, has_writer
from stream_pricer.standalone.pricer import open_data, read_data
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.period_log import PeriodLog

Result = TypeVar("Result")
_STALE_SECONDS = 15  # three times the gap between an idle leader's reports
_TAKEN_SECONDS = 10  # that a command waits for `serve` to take its order


class Health(NamedTuple):
    status: dict[str, Any]  # the learner's, or empty
    workers: dict[str, Any]  # as `status --json` gives them
    alerts: list[dict[str, str]]  # about the workers
    serving: Model | None
    newest_version: int


class Deployed(ABC):
    settings: Settings

    @property
    @abstractmethod
    def deployment(self) -> Deployment: ...

    @abstractmethod
    async def health(self) -> Health: ...

    @abstractmethod
    async def figures(self) -> Learner:
        """One that has at least what reports need."""

    @abstractmethod
    async def tell(self, record: bytes) -> None:
        """Add to the control log."""

    @abstractmethod
    async def models(self, last: int | None) -> list[Model]: ...

    @abstractmethod
    async def model(self, version: int) -> Model: ...

    @abstractmethod
    def serving(self, period: Period | None = None) -> Model | None:
        """The model in use now, or in that period, which is the present one."""

    @abstractmethod
    def recorded(self, period: Period) -> list[Model | None]:
        """The period's model, if there is a record of it."""

    @abstractmethod
    async def settle(self, period: Period) -> None:
        """Fix the present period's model, if that has yet to be done."""

    @abstractmethod
    async def assortment(self, settings: Settings) -> Assortment | None: ...

    async def decider(
        self, *, version: int | None = None, at: float | None = None, agreeing: float | None = None
    ) -> Decider:
        """What prices now, or did by that version or at that time.

        With `agreeing`, which is the time now, the period's model is settled first.
        """
        deployment = self.deployment
        settings = carrying_on(deployment, self.settings)
        period = policy_for(settings).period(agreeing or (time.time() if at is None else at))
        if agreeing and period:
            await self.settle(period)
        assortment = await self.assortment(settings) if has_price_list(settings.policy) else None
        decider = Decider(settings, deployment.seed_for(settings), assortment)
        decider.actions = deployment.actions
        if agreeing and period is None:
            return decider
        if version:
            decider.model = await self.model(version)
        elif at is None:
            # A version or a time asks about a quote already made, often one that led to a pause.
            decider.model = self.serving(period)
            decider.paused = deployment.paused
        elif period and (recorded := self.recorded(period)):
            decider.model = recorded[0]
        else:
            raise PricerError(
                "there is no record of the model at that time; give the quote's --version"
            )
        if decider.model:
            check_fits(decider.model, decider.policy, deployment)
            decider.model = decider.policy.estimator.adapted(decider.model, deployment.features)
        elif period is None:
            raise PricerError("no model has been published yet")
        return decider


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

    async def tell(self, record: bytes) -> None:
        async with open_outbox(self.broadcast.connection) as outbox:
            await self.broadcast.tell(outbox, record)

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


class InFolder(Deployed):
    """It reads a copy, so `serve` may be running."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self.settings = settings

    @cached_property
    def deployment(self) -> Deployment:
        deployment = Deployment()
        with closing(Database(self.folder)) as database:
            for record in database.control():
                deployment.apply(record)
        return deployment

    @cached_property
    def _copy(self) -> tuple[LocalPricer, Contents]:
        pricer, contents = read_data(self.folder, self.settings)
        pricer._now()
        return pricer, contents

    async def health(self) -> Health:
        pricer = self._copy[0]
        running = int(has_writer(self.folder))
        lags = {"arrivals": 0, "choices": 0}
        workers = {"pricers": running, "learners": running, "lag": lags, "data": str(self.folder)}
        version = pricer._engine.learner.trainer.version
        return Health(pricer.status(), workers, [], self.serving(), version)

    async def figures(self) -> Learner:
        return self._copy[0]._engine.learner

    async def tell(self, record: bytes) -> None:
        self.deployment.apply(record)
        deadline = time.monotonic() + _TAKEN_SECONDS
        with closing(Database(self.folder)) as database:
            number = database.post(record)
            while number in database.inbox():
                if time.monotonic() > deadline or not has_writer(self.folder):
                    print(
                        f"Saved in {self.folder}, for the next `serve` or `reprice` there. "
                        "For a shop on Kafka, give --broker."
                    )
                    return
                await asyncio.sleep(0.05)

    async def models(self, last: int | None) -> list[Model]:
        records = self._copy[1].archive.parameters[-(last or 0) :]
        return list(filter(None, map(Model.decode, records)))

    async def model(self, version: int) -> Model:
        for model in (*await self.models(None), *self._periods.models.values(), self.serving()):
            if model and model.version == version:
                return model
        raise PricerError(f"version {version} is not kept; `models list` shows those that are")

    @cached_property
    def _periods(self) -> PeriodLog:
        periods = PeriodLog()
        for record in self._copy[1].archive.periods:
            periods.apply(record)
        return periods

    def serving(self, period: Period | None = None) -> Model | None:
        return self._copy[0]._decider.model

    def recorded(self, period: Period) -> list[Model | None]:
        return self._periods.covering(self.deployment.lineage, period.start)[-1:]

    async def settle(self, period: Period) -> None:
        with suppress(InUse), open_data(self.folder, self.settings) as pricer:
            pricer._now()
            pricer.commit()

    async def assortment(self, settings: Settings) -> Assortment | None:
        return self._copy[0]._trade.assortment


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
