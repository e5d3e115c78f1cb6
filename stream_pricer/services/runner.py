"""Running one service in this process, until a signal or a failure."""

import asyncio
import gc
import logging
import os

from stream_pricer.errors import BrokerError
from stream_pricer.services.context import open_context
from stream_pricer.services.learner import LearnerService
from stream_pricer.services.pricer import PricerService
from stream_pricer.settings import Settings
from stream_pricer.web.server import serve_http

_TALLY_SECONDS = 1
log = logging.getLogger(__name__)


async def serve(role: str, settings: Settings, port: int, parent: int | None = None) -> None:
    """Cancelling it drains. With `parent`, it also stops when that process is gone."""
    async with open_context(settings, status=role == "learner") as context:
        service = PricerService(context) if role == "pricer" else LearnerService(context)
        worker = service.worker

        async def ready() -> bool:
            return worker.batches.is_open and await context.connection.reachable()

        async def report_often() -> None:
            while True:
                await asyncio.sleep(_TALLY_SECONDS)
                await service.report()

        status = (lambda: context.broadcast.status) if role == "learner" else None
        async with serve_http(
            settings.http.host, port, service.metrics.registry, ready, status
        ) as url:
            log.info("Dashboard at %s/" if status else "Metrics at %s/metrics", url)
            _tune_memory()
            jobs = [worker.start(), report_often(), context.broadcast.follow()]
            tasks = [worker.spawn(job) for job in jobs]
            try:
                while not worker.failure.done():
                    await asyncio.wait([worker.failure], timeout=0.5)
                    if parent not in (None, os.getppid()):
                        raise BrokerError("the process that started this one is gone")
                worker.failure.result()
            finally:
                await worker.batches.leave()
                for task in tasks:
                    task.cancel()


def _tune_memory() -> None:
    # Decoding makes many short-lived containers and no cycles, so collect seldom.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    # glibc returns large freed blocks to the kernel, to be faulted in again for the next fetch,
    # until it has seen a still larger one freed.
    bytes(16_000_000)
