"""`watch`: `serve` on a simulated shop and its clock. It imports no Kafka client."""

import asyncio
import sys
import tempfile
from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path

from stream_pricer import logs
from stream_pricer.cli.output import end_progress, show_progress
from stream_pricer.errors import PricerError
from stream_pricer.processes import cancel_on_signals, port_is_free
from stream_pricer.services import standalone
from stream_pricer.settings import settings_from
from stream_pricer.simulation.checkout import SimulatedClock
from stream_pricer.simulation.stock.boutique import boutique
from stream_pricer.simulation.stock.pricer_seller import PricerSeller
from stream_pricer.simulation.stock.shop import midnight
from stream_pricer.simulation.stock.till import Till
from stream_pricer.standalone.host import PricerHost
from stream_pricer.standalone.pricer import open_data

_DAY_SECONDS = 5  # as often as a page renews its figures
_PRICES = {"step": 1, "ending": 0.95, "holdout": 0.1}


def watch(options: Namespace) -> None:
    if options.port and not port_is_free(options.port):
        raise PricerError(f"port {options.port} is in use; choose another with --port")
    shop = boutique(options.seed)
    if options.days > shop.days:
        raise PricerError(f"--days can be at most {shop.days}")
    document = shop.document(name="boutique", seed=shop.seed, prices=_PRICES)
    settings = settings_from(document, {"log.level": "error"})
    logs.configure("watch", settings.log)
    clock = SimulatedClock(midnight(0))
    till = Till(shop)

    def trade(day: int) -> None:
        """The clock then rests on that day's evening."""
        till.open(day)
        till.stock += shop.delivery(day, till.stock)
        till.serve(day, seller.prices(day, till))
        seller.close(day, till)

    async def go_on(host: PricerHost, url: str) -> None:
        _say(f"Dashboard: {url}/\nA day passes every {_DAY_SECONDS} seconds. Ctrl-C ends it.")
        for day in range(options.days, shop.days):
            await asyncio.sleep(_DAY_SECONDS)
            await host.change(partial(trade, day))
        _say("The simulated year is over. The dashboard stays up until Ctrl-C.")
        await asyncio.Future()

    async def until_a_signal() -> None:
        cancel_on_signals()
        with suppress(asyncio.CancelledError):
            with pricer.whole_change():
                for day in range(options.days):
                    trade(day)
                    if sys.stderr.isatty():
                        show_progress(f"Day {day + 1} of {options.days}")
                    await asyncio.sleep(0)  # for a signal
            end_progress()
            await standalone.serve(pricer, options.port, simulation=go_on)

    _say(f"Simulating a clothes shop's first {options.days} days.")
    with (
        tempfile.TemporaryDirectory() as folder,
        open_data(Path(folder), settings, clock) as pricer,
    ):
        seller = PricerSeller(shop, settings, running=(pricer, clock))
        asyncio.run(until_a_signal())


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
