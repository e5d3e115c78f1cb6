"""What the commands that use Kafka share: settings, an event loop, and a deployment."""

import asyncio
import logging
from argparse import Namespace
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from stream_pricer.errors import PricerError
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.kafka.cluster.permissions import explained
from stream_pricer.kafka.state.broadcast import Broadcast, open_broadcast
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.policies import policy_for
from stream_pricer.policies.policy import Policy
from stream_pricer.processes import cancel_on_signals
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
