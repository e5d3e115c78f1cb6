"""What the commands that use Kafka share: settings, an event loop, and a deployment."""

import asyncio
import logging
import time
from argparse import Namespace
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from stream_pricer.errors import PricerError
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.kafka.cluster.permissions import explained
from stream_pricer.kafka.state.assortment import is_in_use, open_feed
from stream_pricer.kafka.state.broadcast import Broadcast, open_broadcast
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.policies import carrying_on, has_price_list, policy_for
from stream_pricer.policies.policy import Policy
from stream_pricer.pricing.decision import Decider
from stream_pricer.processes import cancel_on_signals, first_of
from stream_pricer.settings import Settings, load_settings
from stream_pricer.settings.features import Features
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model

Result = TypeVar("Result")
log = logging.getLogger(__name__)


def settings_of(options: Namespace, **flags: object) -> Settings:
    return load_settings(options.config or "pricer.toml", {"broker": options.broker, **flags})


def run_async(work: Coroutine[Any, Any, Result]) -> Result:
    """A signal cancels `work`, which cleans up; KeyboardInterrupt is raised after that."""
    if not logging.getLogger().handlers:
        logging.getLogger().addHandler(logging.NullHandler())

    async def main() -> Result:
        cancel_on_signals()
        return await work

    # Not asyncio.run: that would wait for a refit's thread, and for clients of a dead broker.
    loop = asyncio.new_event_loop()
    try:
        return loop.run_until_complete(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    except KafkaError as error:
        log.debug("Kafka's error came from here", exc_info=True)
        raise explained(error) from None
    finally:
        loop.close()


def on_deployment(options: Namespace, work: Callable[[Broadcast], Awaitable[Result]]) -> Result:
    """Do something with a deployment that exists already. Looking for one creates nothing."""
    settings = settings_of(options)
    topics = Topics(settings.name)

    async def main() -> Result:
        async with connect(settings.broker, settings.kafka) as connection:
            await topics.require(connection)
            if policy_for(settings).has_price_list:
                await connection.partitions(topics.periods.topic)  # raises if it is denied
            async with open_broadcast(connection, topics, status=True) as broadcast:
                return await work(broadcast)

    return run_async(main())


async def tell(broadcast: Broadcast, kind: str, **fields: object) -> None:
    async with open_outbox(broadcast.connection) as outbox:
        await broadcast.tell(outbox, broadcast.deployment.record(kind, **fields))


def check_fits(model: Model, policy: Policy, deployment: Deployment) -> None:
    same = model.lineage == deployment.lineage
    if not policy.estimator.can_adapt(model, deployment.features if same else Features()):
        raise PricerError(f"version {model.version} was fitted to other features, before a reset")


async def decider_of(
    broadcast: Broadcast,
    options: Namespace,
    *,
    version: int | None = None,
    at: float | None = None,
    agreeing: float | None = None,
) -> Decider:
    """What the pricers price by now, or did by that version or at that time.

    With `agreeing`, which is the time now, the period's model is settled first, if it is not yet.
    """
    deployment = broadcast.deployment
    settings = carrying_on(deployment, settings_of(options))
    assortment = None
    connection = broadcast.connection
    topics = broadcast.topics
    if has_price_list(settings.policy) and await is_in_use(connection, topics):
        async with open_feed(connection, topics, deployment.lineage, settings.features) as feed:
            assortment = feed.assortment
    decider = Decider(settings, deployment.seed_for(settings), assortment)
    decider.actions = deployment.actions
    period = decider.policy.period(agreeing or (time.time() if at is None else at))
    if agreeing and period is None:
        return decider
    if agreeing and period and not broadcast.is_agreed(period):
        async with open_outbox(broadcast.connection) as outbox:
            await first_of(broadcast.agree_on(outbox, period), broadcast.follow())
    if version:
        decider.model = await broadcast.model(version)
    elif at is None:
        # Naming a version or a time asks about a quote already made, often one that led to a pause.
        decider.model = broadcast.serving_in(period)
        decider.paused = deployment.paused
    elif period and broadcast.is_agreed(period):
        decider.model = broadcast.model_for(period)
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


def columns_by_role(options: Namespace) -> dict[str, list[str]]:
    """From each `--column ROLE=NAME`. An id may be made of several."""
    columns: dict[str, list[str]] = {}
    for role, _, name in (pair.partition("=") for pair in options.column):
        columns.setdefault(role.strip(), []).append(name)
    return columns
