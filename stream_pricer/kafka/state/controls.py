"""Actions on a deployment in Kafka. Anyone who follows its control topic can be their host."""

from collections.abc import Awaitable, Callable

from aiokafka.errors import KafkaError

from stream_pricer.acting import Names
from stream_pricer.core.controls import Controls
from stream_pricer.kafka.cluster.permissions import explained
from stream_pricer.kafka.state.assortment import is_in_use, open_feed
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.transport.outbox import Outbox, open_outbox
from stream_pricer.learning.learner import Learner
from stream_pricer.policies import carrying_on, has_price_list
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings


class KafkaControls:
    """A `ControlHost`.

    A pricer has the `catalogue` as rows, and a learner has it with names. Others read its topic.
    """

    def __init__(
        self,
        broadcast: Broadcast,
        settings: Settings,
        outbox: Outbox | None = None,
        catalogue: Assortment | Callable[[], Awaitable[Learner]] | None = None,
    ) -> None:
        self._broadcast = broadcast
        self._settings = settings
        self._outbox = outbox
        self._catalogue = catalogue

    def controls(self) -> Controls:
        return Controls(
            self._broadcast.deployment, self._settings, self._broadcast.connection.clock()
        )

    async def serving(self) -> tuple[Decider, Names]:
        broadcast = self._broadcast
        settings = carrying_on(broadcast.deployment, self._settings)  # a pause needs no such fit
        if callable(self._catalogue):
            trade = (await self._catalogue()).trade
            return broadcast.decider(settings, trade.assortment), trade.catalogue.name_of
        assortment = await self._read(settings) if self._catalogue is None else self._catalogue
        return broadcast.decider(settings, assortment), lambda _: None

    async def tell(self, record: bytes) -> None:
        broadcast = self._broadcast
        try:
            if self._outbox:
                return await broadcast.tell(self._outbox, record)
            async with open_outbox(broadcast.connection) as outbox:
                await broadcast.tell(outbox, record)
        except KafkaError as error:
            raise explained(error) from None

    async def _read(self, settings: Settings) -> Assortment | None:
        connection = self._broadcast.connection
        topics = self._broadcast.topics
        if not (has_price_list(settings.policy) and await is_in_use(connection, topics)):
            return None
        lineage = self._broadcast.deployment.lineage
        async with open_feed(connection, topics, lineage, settings.features) as feed:
            return feed.assortment
