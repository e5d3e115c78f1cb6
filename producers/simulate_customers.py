"""Simulated customers who choose by multinomial logit, through the public topics alone.

    python producers/simulate_customers.py --config pricer.toml --broker 127.0.0.1:9092

With --log, the consideration sets come from a sales log and the customers choose by the model
fitted to it. `visit` is the part to copy into a shop.
"""

import argparse
import asyncio
import secrets
import sys
from typing import Any

import numpy as np

from stream_pricer import Client, PricerError
from stream_pricer.model.sets import Floats
from stream_pricer.settings import load_settings
from stream_pricer.simulation.logged import market_for


async def visit(client: Client, arrival: dict[str, Any], appeal: Floats, beta: Floats) -> float:
    """One customer. `appeal` includes their own taste, less their taste for buying nothing."""
    quote = await client.quote(arrival, timeout=30)
    ids = [product["id"] for product in arrival["products"]]
    utility = appeal - beta * np.array([quote.prices[product_id] for product_id in ids])
    bought = ids[int(utility.argmax())] if utility.max() > 0 else None
    await client.report(quote, bought)
    return quote.prices[bought] if bought else 0.0


async def main(options: argparse.Namespace) -> None:
    settings = load_settings(options.config, {"broker": options.broker})
    market = market_for(settings, options.log, options.seed, options.conversion_rate)
    rng, run = np.random.default_rng(options.seed), secrets.token_hex(3)
    numbers, takings = iter(range(options.arrivals)), []

    async def serve(client: Client) -> None:
        for number in numbers:
            x, sets = market.draw(rng, 1)
            (arrival,) = market.messages(market.arrivals([f"{run}-{number}"], x, sets))
            taste = rng.gumbel(size=len(x)) - rng.gumbel()
            takings.append(await visit(client, arrival, x @ market.theta + taste, x @ market.gamma))

    async with Client(settings.name, settings.broker, settings.kafka) as client:
        await asyncio.gather(*(serve(client) for _ in range(options.at_once)))
    purchases = np.count_nonzero(takings)
    print(f"{len(takings):,} arrivals, {purchases:,} purchases, revenue {sum(takings):,.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--config", default="pricer.toml")
    parser.add_argument("--broker", metavar="HOST:PORT")
    parser.add_argument("--arrivals", type=int, default=2000)
    parser.add_argument("--at-once", type=int, default=20, help="customers in the shop together")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", help="a sales log to take the sets and the demand from")
    parser.add_argument("--conversion-rate", type=float, help="for a log of purchases only")
    try:
        asyncio.run(main(parser.parse_args()))
    except (PricerError, TimeoutError) as error:
        sys.exit(str(error))
