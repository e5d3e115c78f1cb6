"""A shop as the commands see it, whether Kafka holds it or a folder."""

import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from stream_pricer.acting import ControlHost
from stream_pricer.cli.common import check_fits
from stream_pricer.errors import PricerError
from stream_pricer.learning.learner import Learner
from stream_pricer.model.periods import Period
from stream_pricer.policies import carrying_on, has_price_list, policy_for
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model


class Health(NamedTuple):
    status: dict[str, Any]  # the learner's, or empty
    workers: dict[str, Any]  # as `status --json` gives them
    alerts: list[dict[str, str]]  # about the workers
    serving: Model | None
    newest_version: int


class Deployed(ABC):
    settings: Settings

    @property
    @abstractmethod
    def deployment(self) -> Deployment: ...

    @abstractmethod
    async def health(self) -> Health: ...

    @abstractmethod
    async def figures(self) -> Learner:
        """One that has at least what reports need."""

    @abstractmethod
    def control_host(self) -> ControlHost: ...

    @abstractmethod
    async def models(self, last: int | None) -> list[Model]: ...

    @abstractmethod
    async def model(self, version: int) -> Model: ...

    @abstractmethod
    def serving(self, period: Period | None = None) -> Model | None:
        """The model in use now, or in that period, which is the present one."""

    @abstractmethod
    def recorded(self, period: Period) -> list[Model | None]:
        """The period's model, if there is a record of it."""

    @abstractmethod
    async def settle(self, period: Period) -> None:
        """Fix the present period's model, if that has yet to be done."""

    @abstractmethod
    async def assortment(self, settings: Settings) -> Assortment | None: ...

    async def decider(
        self, *, version: int | None = None, at: float | None = None, agreeing: float | None = None
    ) -> Decider:
        """What prices now, or did by that version or at that time.

        With `agreeing`, which is the time now, the period's model is settled first.
        """
        deployment = self.deployment
        settings = carrying_on(deployment, self.settings)
        period = policy_for(settings).period(agreeing or (time.time() if at is None else at))
        if agreeing and period:
            await self.settle(period)
        assortment = await self.assortment(settings) if has_price_list(settings.policy) else None
        decider = Decider(settings, deployment.seed_for(settings), assortment)
        decider.actions = deployment.actions
        if agreeing and period is None:
            return decider
        if version:
            decider.model = await self.model(version)
        elif at is None:
            # A version or a time asks about a quote already made, often one that led to a pause.
            decider.model = self.serving(period)
            decider.paused = deployment.paused
        elif period and (recorded := self.recorded(period)):
            decider.model = recorded[0]
        else:
            raise PricerError(
                "there is no record of the model at that time; give the quote's --version"
            )
        if decider.model:
            check_fits(decider.model, decider.policy, deployment)
            decider.model = decider.policy.estimator.adapted(decider.model, deployment.features)
        elif period is None:
            raise PricerError("no model has been published yet")
        return decider
