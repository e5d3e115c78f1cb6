"""A DurablePricer on an event loop: it makes changes in groups, keeps time, and refits aside.

One task makes all the changes that are waiting, and then one transaction of them on a thread. So
price lists, which only read, wait for neither the disk nor a refit.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from stream_pricer.core.in_process import Message
from stream_pricer.errors import DataError, PricerError
from stream_pricer.events.choices import Choice, is_for_the_join
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.trainer import Job
from stream_pricer.model.periods import Period
from stream_pricer.processes import first_of
from stream_pricer.standalone.pricer import DurablePricer
from stream_pricer.stored.journal import Entry, Tally

_LOOK_SECONDS = 0.25  # for a new period, a refit that is due, and what the inbox has
_TALLY_SECONDS = 1.0  # between expiries, and the age that the status can have
_ALERT_SECONDS = 15  # between looks for alerts to log, while nobody asks for the status
_REST_SECONDS = 1.0  # after a refit, since each brings a checkpoint
_UNDONE = "another request failed, so this one was not saved; send it again"
Result = TypeVar("Result")
log = logging.getLogger(__name__)


class PricerHost:
    """Change `pricer` only through `change` or `alone`. Both raise DataError if it is not saved."""

    def __init__(self, pricer: DurablePricer) -> None:
        self.pricer = pricer
        pricer.host_commits = True
        self.on_tally: Callable[[Tally], None] = lambda tally: None
        self.failure: DataError | None = None  # of the last write
        self._waiting: list[tuple[Callable[[], Any], asyncio.Future[Any]]] = []
        self._arrivals: list[tuple[bytes, list[Message]]] = []
        self._woken = asyncio.Event()
        self._busy = asyncio.Lock()
        self._refitting = asyncio.Lock()
        self._inbox: dict[int, bytes] = {}
        self._saved_period: Period | None = None
        self._tallied = -math.inf
        self._status: Message | None = None
        self._status_at = -math.inf
        self._status_wanted = False

    async def run(self) -> None:
        await first_of(self._commit_in_groups(), self._keep_time(), self._refit_when_due())

    async def change(self, work: Callable[[], Result]) -> Result:
        """Does `work` on the loop, and returns once all that it has changed is on the disk."""
        done: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((work, done))
        self._woken.set()
        return await done

    async def alone(self, work: Callable[[], Result]) -> Result:
        """Does long `work` on a thread, as a whole change. Every other request waits for it."""

        def whole() -> Result:
            with self.pricer.whole_change():
                return work()

        async def guarded() -> Result:
            async with self._refitting, self._busy:
                self._saved_period = None
                job = asyncio.ensure_future(asyncio.to_thread(whole))
                await asyncio.wait([job])
                self._status_at = -math.inf  # or else the next to ask might get one from before it
                self._report()
                return job.result()

        return await asyncio.shield(guarded())

    async def quote(self, arrival: bytes) -> Message:
        """Its quote or rejection. Those that wait together are priced together."""

        def work() -> Message:
            if not answer:
                batch, self._arrivals = self._arrivals, []
                quotes = self.pricer.quote([body for body, _ in batch])  # type: ignore[misc]
                for (_, own), quote in zip(batch, quotes, strict=True):
                    own.append(quote)
            return answer[0]

        answer: list[Message] = []
        self._arrivals.append((arrival, answer))
        try:
            return await self.change(work)
        finally:
            if not answer:
                self._arrivals = [one for one in self._arrivals if one[1] is not answer]

    async def choose(self, choice: Choice, simulated: tuple[float, float] | None) -> None:
        def work() -> None:
            timed = choice._replace(time=self.pricer.advance())
            tally = self.pricer.quoter.counter.tally
            tally.count("choices")
            if simulated:
                tally.count_simulated(*simulated)
            if is_for_the_join(choice, self.pricer.settings):
                self.pricer.engine.fold([Entry(choices=[timed])])
            else:
                tally.count("choice_unsampled")

        await self.change(work)

    async def priced_at(self) -> tuple[float, bool]:
        """The time to price by, and whether a restart would give the same prices."""
        now = self.pricer.read_clock()
        if (period := self._saved_period) and period.start <= now < period.end:
            return now, True
        try:
            return await self.change(self.pricer.advance), True
        except DataError:
            async with self._busy:
                return self.pricer.advance(), False

    async def learner(self) -> Learner:
        """To be read at once, before the next `await`."""
        async with self._busy:
            return self.pricer.engine.learner

    def status(self) -> Message | None:
        self._status_wanted = True
        if not self._busy.locked():
            self._report()
        return self._status

    def _report(self) -> None:
        age = time.monotonic() - self._status_at
        if age < (_TALLY_SECONDS if self._status_wanted else _ALERT_SECONDS):
            return
        known = {alert["name"] for alert in self._status["alerts"]} if self._status else set()
        self._status = self.pricer.status_at(self.pricer.read_clock()) | {"lag": {}, "pinned": None}
        self._status_at, self._status_wanted = time.monotonic(), False
        if self.failure:
            self._status["alerts"].append({"name": "not_saving", "text": f"{self.failure}."})
        for alert in self._status["alerts"]:
            if alert["name"] not in known:
                log.warning("Alert %s: %s", alert["name"], alert["text"])

    async def _commit_in_groups(self) -> None:
        while True:
            await self._woken.wait()
            self._woken.clear()
            async with self._busy:
                # Nothing more is taken until what the disk has refused is written.
                if self.failure:
                    await self._commit()
                group, self._waiting = self._waiting, []
                results = {} if self.failure else self._apply(group)
                if results:
                    await self._commit()
                for _, done in group:
                    if done.done():
                        continue
                    if self.failure or done not in results:
                        done.set_exception(DataError(str(self.failure or _UNDONE)))
                    else:
                        done.set_result(results[done])
                self._report()

    def _apply(
        self, group: list[tuple[Callable[[], Any], asyncio.Future[Any]]]
    ) -> dict[asyncio.Future[Any], Any]:
        pricer = self.pricer
        pricer.quoter.rate = pricer.settings.sample_rate
        pricer.quoter.room = 1.0 if pricer.decider.policy.has_price_list else None
        results = {}
        for work, done in group:
            try:
                if not done.done():
                    results[done] = work()
            except PricerError as error:
                done.set_exception(error)
            except Exception as error:
                # It may have changed half of something.
                done.set_exception(error)
                pricer.reload()
                return {}
        if pricer.period != self._saved_period:
            self._saved_period = None
        return results

    async def _commit(self) -> None:
        def write() -> dict[int, bytes]:
            self.pricer.commit()
            return self.pricer.database.inbox()

        try:
            self._inbox = await asyncio.to_thread(write)
        except DataError as error:
            if not self.failure:
                log.error("Refusing orders, products, choices and quotes: %s", error)
            self.failure = error
        else:
            if self.failure:
                log.info("Saving again")
            self.failure = None
            self._saved_period = self.pricer.period

    async def _keep_time(self) -> None:
        while True:
            with suppress(DataError):
                await self.change(self._tick)
            await asyncio.sleep(_LOOK_SECONDS)

    def _tick(self) -> None:
        pricer = self.pricer
        now = pricer.advance()
        pricer.obey(self._inbox)
        if time.monotonic() >= self._tallied + _TALLY_SECONDS:
            self._tallied = time.monotonic()
            tally = pricer.take_tally(now)
            join = pricer.engine.learner.join
            if tally.counts or join.open.items or join.early.items:
                pricer.engine.fold([Entry(tally=tally, complete_until=now)])
            pricer.run_guard()
            self.on_tally(tally)

    async def _refit_when_due(self) -> None:
        while True:
            refitted = False
            with suppress(DataError):
                async with self._refitting:
                    refitted = await self._refit()
            await asyncio.sleep(_REST_SECONDS if refitted else _LOOK_SECONDS)

    async def _refit(self) -> bool:
        pricer = self.pricer
        async with self._busy:
            now = pricer.advance()
            engine = pricer.engine
            if (due := None if self.failure else engine.due(now, precise=True)) is None:
                return False
            engine.is_refitting = isinstance(due, Job)
        result = await asyncio.to_thread(due.run) if isinstance(due, Job) else None
        async with self._busy:
            now = pricer.watched_time()
            engine.is_refitting = False
            if isinstance(due, Job):
                engine.learner.finish(result, now)  # one that has been replaced is just dropped
            if pricer.period is None:
                pricer.decider.model = pricer.engine.model
        await self.change(pricer.run_guard)
        return True
