"""A plain Faust agent: one event at a time."""

import asyncio
import sys
import tempfile

import faust
import orjson

from benchmarks.peers.pricing import quote


async def main(broker: str, source: str, sink: str) -> None:
    app = faust.App(
        sink,
        broker=f"kafka://{broker}",
        datadir=tempfile.mkdtemp(dir="."),
        key_serializer="raw",
        value_serializer="raw",
        producer_linger=0.005,
        producer_max_batch_size=500_000,
        topic_disable_leader=True,
        web_enabled=False,
    )
    quotes = app.topic(sink)

    async def price(arrivals: faust.StreamT[bytes]) -> None:
        async for data in arrivals:
            reply = quote(orjson.loads(data))
            await quotes.send(key=reply["arrival_id"].encode(), value=orjson.dumps(reply))

    app.agent(app.topic(source))(price)
    await app.start()
    await asyncio.Future()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
