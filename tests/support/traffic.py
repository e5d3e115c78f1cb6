"""A shop's own services for the fault runs: mostly over Kafka, and a tenth over HTTP."""

import asyncio
import time
from contextlib import suppress

import aiohttp
import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

THETA, GAMMA = np.array([1.0, 0.8, -0.6]), np.array([1.0, 0.2, -0.2])
TOKEN = "faults"
_SHELF = np.random.default_rng(0).uniform(-1, 1, (30, 2)).round(2).tolist()


class Traffic:
    """Its Kafka clients buffer while the broker is away. `pricers()` gives those that are up."""

    def __init__(self, shop, seed, rate, pricers):
        self.shop, self.rate, self.rng = shop, rate, np.random.default_rng(seed)
        self.waiting, self.sends, self.sending = {}, [], True
        self.slowest, self.over_http, self.price_lists = 0.0, 0, []
        self._pricers, self._catalogue = pricers, "hold" in shop.document["prices"]
        self._sets = set()

    async def run(self):
        options = self.shop.client | {"metadata_max_age_ms": 2000, "request_timeout_ms": 90_000}
        quotes = AIOKafkaConsumer(
            self.shop.topic("quotes"), auto_offset_reset="earliest", **options
        )
        await quotes.start()
        try:
            async with (
                AIOKafkaProducer(
                    enable_idempotence=True, max_batch_size=500_000, **options
                ) as self.producer,
                aiohttp.ClientSession(
                    headers={"Authorization": f"Bearer {TOKEN}"}, timeout=aiohttp.ClientTimeout(4)
                ) as self.session,
            ):
                await asyncio.gather(self._arrive(), self._choose(quotes))
                while self.sends:
                    await self.sends.pop()
        finally:
            with suppress(asyncio.CancelledError):
                await quotes.stop()

    async def _send(self, topic, message):
        self.sends.append(await self.producer.send(self.shop.topic(topic), orjson.dumps(message)))

    async def _post(self, route, message):
        """The answer, or None if there is no good one."""
        if pricers := self._pricers():
            url = f"http://127.0.0.1:{pricers[self.rng.integers(len(pricers))].port}/v1/{route}"
            with suppress(aiohttp.ClientError, TimeoutError):
                async with self.session.post(url, json=message) as response:
                    self.over_http += response.ok
                    marked = {"provisional": "Prices-Provisional" in response.headers}
                    return await response.json() | marked if response.ok else None

    async def _ask(self, arrival):
        if await self._post("quotes", arrival) is None:
            self.waiting.pop(arrival["id"], None)
        if self._catalogue and (listed := await self._post("prices", arrival)):
            self.price_lists.append((listed, arrival["products"]))

    async def _tell(self, choice):
        if await self._post("choices", choice) is None:
            await self._send("choices", choice)

    def _products(self):
        """No two sets are alike: in a catalogue, one that has come before gets a new product."""
        rows = self.rng.uniform(-1, 1, (3, 2)).tolist()
        products = [{"id": f"p{i}", "features": [1.0, *row]} for i, row in enumerate(rows)]
        if self._catalogue:
            picked = self.rng.choice(len(_SHELF), 3, replace=False).tolist()
            for place, n in enumerate(picked[:2] if frozenset(picked) in self._sets else picked):
                products[place] = {"id": f"s{n}", "features": [1.0, *_SHELF[n]]}
            self._sets.add(frozenset(picked))
            for product in products:
                product |= {"list_price": 3 + product["features"][1], "cost": 1.0}
        return products

    async def _arrive(self):
        number, began = 0, time.monotonic()
        while self.sending and number < 1_000_000:
            number += 1
            arrival = {"id": f"a{number}", "products": self._products()}
            if number % 50:
                x = np.array([product["features"] for product in arrival["products"]])
                self.waiting[arrival["id"]] = x, time.monotonic()
            else:
                arrival["products"][0]["features"].pop()
            if number % 10 == 5:
                self.sends.append(asyncio.create_task(self._ask(arrival)))
            else:
                await self._send("arrivals", arrival)
            await asyncio.sleep(max(0, began + number / self.rate - time.monotonic()))

    def _choices(self, quote, x):
        """In a catalogue, some buy two products or two units, and some first seem to leave."""
        ids, said = list(quote["prices"]), []
        utility = x @ THETA - x @ GAMMA * list(quote["prices"].values())
        place = np.argmax(np.append(utility, 0) + self.rng.gumbel(size=4))
        wavers, more = self._catalogue and place < 3, self.rng.random()
        if (place == 3 or (wavers and more < 0.2)) and self.shop.document["choices"][
            "silence"
        ] == "ignore":
            said.append({"product_id": None})
        if place < 3:
            said.append({"product_id": ids[place], "quantity": 1 + int(self.rng.random() < 0.2)})
        if wavers and more > 0.7:
            said.append({"product_id": ids[place - 1]})
        return [{"arrival_id": quote["arrival_id"], "quote_id": quote["id"]} | one for one in said]

    async def _choose(self, quotes):
        while self.sending or self.waiting:
            for part in (await quotes.getmany(timeout_ms=100)).values():
                for quote in (orjson.loads(record.value) for record in part):
                    if quote["arrival_id"] not in self.waiting:
                        continue
                    x, sent = self.waiting.pop(quote["arrival_id"])
                    self.slowest = max(self.slowest, time.monotonic() - sent)
                    for choice in self._choices(quote, x) * (1 + (self.rng.random() < 0.05)):
                        if quote["arrival_id"].endswith("5"):
                            self.sends.append(asyncio.create_task(self._tell(choice)))
                        else:
                            await self._send("choices", choice)
