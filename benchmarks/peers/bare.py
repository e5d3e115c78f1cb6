"""An aiokafka loop that only decodes each arrival and sends a quote-sized reply."""

import asyncio
import sys

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

REPLY = {"id": "n-0123456789abcdef", "phase": "exploit", "episode": 1, "model": 1}
PRICES = {f"p{place + 1}": 2.7182818285 for place in range(10)}


async def main(broker: str, source: str, sink: str) -> None:
    reply = orjson.dumps(REPLY | {"arrival_id": "a-100000", "prices": PRICES})
    async with (
        AIOKafkaConsumer(
            source,
            bootstrap_servers=broker,
            group_id=sink,
            auto_offset_reset="earliest",
            session_timeout_ms=35_000,
        ) as consumer,
        AIOKafkaProducer(
            bootstrap_servers=broker, enable_idempotence=True, max_batch_size=500_000
        ) as producer,
    ):
        while True:
            for records in (await consumer.getmany(timeout_ms=500)).values():
                for record in records:
                    await producer.send(sink, reply, orjson.loads(record.value)["id"].encode())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
