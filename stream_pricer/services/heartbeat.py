"""Each worker's word to the leader: that it runs, under what settings, and by what clock."""

import logging
import math
import time

from stream_pricer.core.clock import span
from stream_pricer.core.peers import HEARTBEAT_SECONDS, digests
from stream_pricer.errors import BrokerError
from stream_pricer.services.context import Context
from stream_pricer.stored.journal import Entry, Heartbeat

log = logging.getLogger(__name__)


class HeartbeatSender:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._settings = digests(context.settings, context.seed)
        self._answered = context.broadcast.deployment.roll_calls
        self._sent = -math.inf
        self._jumped = False

    async def send_if_due(self) -> None:
        context = self._context
        clock = context.connection.clock
        now = clock()
        jump = clock.jump
        if is_news := bool(jump and not self._jumped):
            log.warning("The system's clock jumped by %s", span(abs(jump or 0)))
        self._jumped = bool(jump)
        if clock.has_gone_back:
            raise BrokerError("the clock was set back; this worker must start again")
        calls = context.broadcast.deployment.roll_calls
        if is_news or calls != self._answered or time.monotonic() > self._sent + HEARTBEAT_SECONDS:
            self._answered = calls
            self._sent = time.monotonic()
            entry = Entry(time=now, heartbeat=Heartbeat(self._settings, jump))
            await context.outbox.send(context.journaled(entry))
