"""A Kafka worker as the host of actions. Any worker will do, since all follow the control topic."""

from collections.abc import Awaitable, Callable

from aiokafka.errors import KafkaError

from stream_pricer.core.controls import Controls
from stream_pricer.kafka.cluster.permissions import explained
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.services.context import Context


class KafkaControls:
    """A `ControlHost`. A pricer has the `catalogue` as rows, and a learner has it with names."""

    def __init__(
        self, context: Context, catalogue: Assortment | Callable[[], Awaitable[Learner]]
    ) -> None:
        self._context = context
        self._catalogue = catalogue

    def controls(self) -> Controls:
        return Controls(
            self._context.broadcast.deployment, self._context.settings, self._context.now()
        )

    async def serving(self) -> tuple[Decider, Callable[[str], str | None]]:
        broadcast = self._context.broadcast
        settings = self._context.settings
        if isinstance(self._catalogue, Assortment):
            return broadcast.decider(settings, self._catalogue), lambda _: None
        trade = (await self._catalogue()).trade
        products = trade.catalogue.products.items
        return broadcast.decider(settings, trade.assortment), lambda key: products[key].name

    async def tell(self, record: bytes) -> None:
        try:
            await self._context.broadcast.tell(self._context.outbox, record)
        except KafkaError as error:
            raise explained(error) from None
