"""An aiokafka loop that only decodes each arrival and sends a quote-sized reply."""

import asyncio
import sys

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

REPLY = {"id": "n-0123456789abcdef", "phase": "exploit", "episode": 1, "model": 1}
PRICES = {f"p{place + 1}": 2.7182818285 for place in range(10)}


async def main(broker: str, source: str, sink: str, journal: str | None = None) -> None:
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

        async def answer(values: list[bytes]) -> None:
            if journal:
                await producer.send_and_wait(journal, b"".join(values))
            for value in values:
                await producer.send(sink, reply, orjson.loads(value)["id"].encode())

        async with asyncio.TaskGroup() as answering:
            while True:
                fetched = await consumer.getmany(timeout_ms=500)
                values = [record.value for records in fetched.values() for record in records]
                if not journal:
                    await answer(values)
                elif values:
                    answering.create_task(answer(values))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
