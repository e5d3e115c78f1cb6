"""A producer that the broker itself shuts out once a successor has written.

Taking a transactional id gives every holder the same producer id and a higher epoch, and a
partition that has seen an epoch refuses the lower ones. That holds for plain idempotent writes
too, so the id is dropped once the epoch is in hand: readers meet no markers and no aborted records.

The broker forgets an id that nobody takes, after a week by default, and a successor would then get
another producer id, which shuts nobody out. So the holder takes a new epoch every few minutes. A
former leader may do so too, harmlessly: it learns that it no longer leads before it writes.
"""

import asyncio
import logging

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from stream_pricer.kafka.cluster.connection import Connection, stop_client
from stream_pricer.kafka.internals.producer import drop_transactional_id
from stream_pricer.kafka.transport.outbox import Outbox

_PATIENCE_SECONDS = 30  # a round wait for the transaction coordinator
_RENEW_SECONDS = 600  # far inside the week after which a broker forgets an id
log = logging.getLogger(__name__)


class Fenced:
    """`outbox` is None until `hold` has an epoch, and for good on a broker that gives none.

    To write: take `steady`, note the outbox, make sure of still leading, and only then send.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._producers: list[AIOKafkaProducer] = []
        self.outbox: Outbox | None = None
        self.settled = asyncio.Event()
        self.steady = asyncio.Lock()

    async def hold(self, renew_seconds: float = _RENEW_SECONDS) -> None:
        """Take the next epoch, and keep the id alive until cancelled."""
        try:
            while not self._connection.embedded:
                await self._take_epoch()
                self.settled.set()
                await asyncio.sleep(renew_seconds)
        finally:
            self.settled.set()
            await asyncio.gather(*(stop_client(producer, 0.5) for producer in self._producers))

    async def _take_epoch(self) -> None:
        producer = self._connection.producer(transactional_id=self._name)
        self._producers.append(producer)
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await producer.start()
        except (KafkaError, TimeoutError) as error:
            log.warning(
                "The broker gave no epoch for the transactional id %s (%r). %s",
                self._name,
                error,
                "The last one stays in use"
                if self.outbox
                else "Only the consumer group fences off a frozen learner",
            )
        else:
            drop_transactional_id(producer)
            async with self.steady:
                self.outbox = Outbox(producer, self._connection.clock)
            self._producers.reverse()
            if len(self._producers) == 1:
                return
        await stop_client(self._producers.pop(), 0.5)
