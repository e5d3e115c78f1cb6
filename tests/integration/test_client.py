import asyncio

import pytest

from stream_pricer import Client, Rejected
from tests.support.examples import arrival, product


@pytest.mark.both_brokers
@pytest.mark.long
async def test_many_calls_from_several_clients_each_get_their_own_answer(shop):
    shop.configure(policy="thompson")
    pricer, _ = await shop.start()
    async with Client.from_toml(shop.config) as one, Client(shop.name, shop.broker) as other:
        # Both clients use the same ids, for different products.
        asked = [
            (client, f"{n}", f"p{n}-{k}")
            for n in range(200)
            for k, client in enumerate((one, other))
        ]
        quotes = await asyncio.gather(
            *(client.quote(arrival(key, product(name)), timeout=60) for client, key, name in asked)
        )
        assert [(q.arrival_id, *q.prices) for q in quotes] == [
            (key, name) for _, key, name in asked
        ]

        with pytest.raises(Rejected, match=r"products\[0\]\.features\.size: must be a number"):
            await one.quote(arrival("bad", product(size="big")), timeout=60)
        with pytest.raises(Rejected, match="must not be negative"):
            await one.report(quotes[0], None, prices={"p": -1})

        quote = await one.quote(
            {"context": {"weekend": False}, "products": [product()]}, timeout=60
        )
        await one.report(quote, "loft", prices={"loft": 10})
        await shop.status(
            lambda status: status["counts"].get("choice_repriced") == status["samples"] == 1
        )

        await pricer.stop()
        with pytest.raises(TimeoutError, match="no quote for 'a' within"):
            await one.quote(arrival(), timeout=0.3)
