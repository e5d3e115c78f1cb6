"""The leader's report, with what only Kafka can add to it, and the guard that acts on it."""

import asyncio
import logging
from typing import Any

from stream_pricer.core.peers import Peers
from stream_pricer.core.term import Term
from stream_pricer.services.context import Context
from stream_pricer.services.timekeeper import Timekeeper
from stream_pricer.services.topic_alerts import loss_alerts, topic_alerts
from stream_pricer.stored import envelope

_BUSY_SECONDS = 1  # as often as workers send their counts
_IDLE_SECONDS = 5  # with nothing new, often enough to show that a leader is alive
log = logging.getLogger(__name__)


class StatusPublisher:
    def __init__(self, context: Context, term: Term, timekeeper: Timekeeper, peers: Peers) -> None:
        self.latest: dict[str, Any] | None = None
        self.more_alerts: list[dict[str, str]] = []
        self._context = context
        self._term = term
        self._timekeeper = timekeeper
        self._peers = peers
        self._raised: set[str] = set()

    async def run(self) -> None:
        context = self._context
        sent_at = 0.0
        sent_offset = -1
        while True:
            if pause := self._term.engine.guard():
                await context.broadcast.tell(context.outbox, pause)
            self.latest = self._status(now := self._context.now())
            self._log_new(self.latest["alerts"])
            if self._term.offset != sent_offset or now > sent_at + _IDLE_SECONDS:
                sent_at = now
                sent_offset = self._term.offset
                record = envelope.dump(**self.latest)
                await context.outbox.send({context.topics.status: [(b"status", record, [])]})
            await asyncio.sleep(_BUSY_SECONDS)

    def _status(self, now: float) -> dict[str, Any]:
        engine = self._term.engine
        pinned = engine.deployment.pinned
        watermarks = self._timekeeper.watermarks.items()
        status = engine.status(now, {name: mark.behind for name, mark in watermarks})
        status["lag"] = {name: mark.lag for name, mark in watermarks}
        status["pinned"] = pinned and pinned.version
        status["alerts"] += [
            *self._timekeeper.alerts(),
            *self._peers.alerts(now),
            *self.more_alerts,
            *loss_alerts(engine.deployment),
            *topic_alerts(self._context.inspection, status["counts"].get("too_large", 0)),
        ]
        return status

    def _log_new(self, alerts: list[dict[str, str]]) -> None:
        for alert in alerts:
            if alert["name"] not in self._raised:
                log.warning("Alert %s: %s", alert["name"], alert["text"])
        self._raised = {alert["name"] for alert in alerts}
