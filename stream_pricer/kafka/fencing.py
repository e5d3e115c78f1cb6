"""A producer that the broker itself shuts out once a successor has written.

Taking a transactional id gives every holder the same producer id and a higher epoch, and a
partition that has seen an epoch refuses the lower ones. That holds for plain idempotent writes
too, so the id is dropped once the epoch is in hand: readers meet no markers and no aborted records.
"""

import asyncio
import logging

from aiokafka.errors import KafkaError

from stream_pricer.kafka.connection import Connection, stop_client
from stream_pricer.kafka.outbox import Outbox

_PATIENCE_SECONDS = 30
log = logging.getLogger(__name__)


class Fenced:
    """`outbox` is None until `hold` has an epoch, and for good on a broker that gives none."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name
        self.outbox: Outbox | None = None
        self.settled = asyncio.Event()

    async def hold(self) -> None:
        """Take the next epoch, and keep it until cancelled."""
        if self._connection.embedded:
            self.settled.set()
            return
        producer = self._connection.producer(transactional_id=self._name)
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await producer.start()
            producer._txn_manager.transactional_id = None
            self.outbox = Outbox(producer)
            self.settled.set()
            await asyncio.Future()
        except (KafkaError, TimeoutError) as error:
            log.warning(
                "The broker gave no epoch for the transactional id %s (%r), so only the consumer "
                "group fences off a frozen learner",
                self._name,
                error,
            )
        finally:
            self.settled.set()
            await stop_client(producer, 0.5)
