"""A shop in a folder, as the commands see it."""

import asyncio
import sys
import time
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path

from stream_pricer.acting import ControlHost, Names
from stream_pricer.cli.deployed import Deployed, Health
from stream_pricer.core.controls import Controls
from stream_pricer.errors import PricerError
from stream_pricer.learning.learner import Learner
from stream_pricer.local import LocalPricer
from stream_pricer.model.periods import Period
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings
from stream_pricer.standalone.database import Contents, Database, InUse, has_writer
from stream_pricer.standalone.pricer import open_data, read_data
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.period_log import PeriodLog

_TAKEN_SECONDS = 10  # that a command waits for `serve` to take its order


class InFolder(Deployed):
    """It reads a copy, so `serve` may be running."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self.settings = settings

    @cached_property
    def deployment(self) -> Deployment:
        deployment = Deployment()
        with closing(Database(self.folder)) as database:
            for record in database.control():
                deployment.apply(record)
        return deployment

    @cached_property
    def copy(self) -> tuple[LocalPricer, Contents]:
        pricer, contents = read_data(self.folder, self.settings)
        pricer.advance()
        return pricer, contents

    async def health(self) -> Health:
        pricer = self.copy[0]
        running = int(has_writer(self.folder))
        lags = {"arrivals": 0, "choices": 0}
        workers = {"pricers": running, "learners": running, "lag": lags, "data": str(self.folder)}
        version = pricer.engine.learner.trainer.version
        return Health(pricer.status(), workers, [], self.serving(), version)

    async def figures(self) -> Learner:
        return self.copy[0].engine.learner

    def control_host(self) -> ControlHost:
        return FolderControls(self)

    async def models(self, last: int | None) -> list[Model]:
        records = self.copy[1].archive.parameters[-(last or 0) :]
        return list(filter(None, map(Model.decode, records)))

    async def model(self, version: int) -> Model:
        for model in (*await self.models(None), *self._periods.models.values(), self.serving()):
            if model and model.version == version:
                return model
        raise PricerError(f"version {version} is not kept; `models list` shows those that are")

    @cached_property
    def _periods(self) -> PeriodLog:
        periods = PeriodLog()
        for record in self.copy[1].archive.periods:
            periods.apply(record)
        return periods

    def serving(self, period: Period | None = None) -> Model | None:
        return self.copy[0].decider.model

    def recorded(self, period: Period) -> list[Model | None]:
        return self._periods.covering(self.deployment.lineage, period.start)[-1:]

    async def settle(self, period: Period) -> None:
        with suppress(InUse), open_data(self.folder, self.settings) as pricer:
            pricer.advance()
            pricer.commit()

    async def assortment(self, settings: Settings) -> Assortment | None:
        return self.copy[0].trade.assortment


class FolderControls:
    """A `ControlHost` that leaves its records in the inbox."""

    def __init__(self, shop: InFolder) -> None:
        self._shop = shop

    def controls(self) -> Controls:
        return Controls(self._shop.deployment, self._shop.settings, time.time())

    async def serving(self) -> tuple[Decider, Names]:
        pricer = self._shop.copy[0]
        return pricer.decider, pricer.trade.catalogue.name_of

    async def tell(self, record: bytes) -> None:
        self._shop.deployment.apply(record)
        folder = self._shop.folder
        deadline = time.monotonic() + _TAKEN_SECONDS
        with closing(Database(folder)) as database:
            number = database.post(record)
            while number in database.inbox():
                if time.monotonic() > deadline or not has_writer(folder):
                    text = f"Saved in {folder}, for the next `serve` or `reprice` there."
                    more = "For a shop on Kafka, give --broker."
                    if self._shop.copy[0].trade.marks.by_files:
                        more = (
                            "The shop's prices stand until you run `reprice` and import its file."
                        )
                    print(text, more, file=sys.stderr)
                    return
                await asyncio.sleep(0.05)
