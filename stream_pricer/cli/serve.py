"""`serve`. It imports no Kafka client."""

import asyncio
import logging
from argparse import Namespace
from contextlib import suppress

from stream_pricer import logs
from stream_pricer.cli.data import data_folder, missing_settings, shop_settings
from stream_pricer.processes import cancel_on_signals
from stream_pricer.services import standalone
from stream_pricer.standalone.pricer import DurablePricer, open_data

_DEFAULT_PORT = 8050
log = logging.getLogger(__name__)


def serve(options: Namespace) -> None:
    settings = shop_settings(options, {"http.port": options.port, "log.format": options.log_format})
    config = missing_settings(options)
    logs.configure("serve", settings.log)
    folder = data_folder(options, settings)
    port = _DEFAULT_PORT if settings.http.port is None else settings.http.port

    async def until_a_signal(pricer: DurablePricer) -> None:
        cancel_on_signals()
        with suppress(asyncio.CancelledError):
            await standalone.serve(pricer, port, config=config)

    with open_data(folder, settings) as pricer:
        log.info("Serving %r under %s from %s", settings.name, settings.policy, folder)
        asyncio.run(until_a_signal(pricer))  # which waits for a write that is under way
    log.info("Stopped")
