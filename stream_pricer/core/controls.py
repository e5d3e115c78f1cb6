"""A person's actions on a deployment: the records that ask for them, and the list of them."""

import getpass
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stream_pricer.core.preview import cautions, effect
from stream_pricer.errors import Rejected
from stream_pricer.events.actions import SWITCHES, login_name, read_action
from stream_pricer.events.values import shown
from stream_pricer.policies import has_price_list
from stream_pricer.pricing.action_text import sentence
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings
from stream_pricer.stored.actions import MOST_STANDING, Action, next_id, standing
from stream_pricer.stored.deployment import Deployment


class NoSuchAction(Rejected):
    """An undo names an action that is not listed."""


class Controls:
    """For one request, made at `now`. Its methods raise Rejected.

    The host appends the record from `ordering` or `undoing` to the control log, folds that into
    `deployment`, and then asks for the `outcome`.
    """

    def __init__(self, deployment: Deployment, settings: Settings, now: float) -> None:
        self._deployment = deployment
        self._zone = settings.prices.calendar.zone
        self._now = now
        self._first_id = next_id(deployment.actions)
        self._asked: Action | None = None
        self._warnings: list[str] = []

    @property
    def paused(self) -> bool:
        return self._deployment.paused

    def listing(self) -> list[dict[str, Any]]:
        """Newest first."""
        return [self._shown(action) for action in reversed(self._deployment.actions)]

    def read(self, document: object, by: str | None = None) -> Action:
        """The action that this asks for, if it can be taken now."""
        request = read_action(document, self._zone, self._now)
        paused = self.paused
        if request.kind in SWITCHES:
            if paused == (request.kind == "pause"):
                raise Rejected(f"kind: pricing is {'already' if paused else 'not'} paused")
        elif not has_price_list(policy := self._deployment.policy):
            raise Rejected(
                f'kind: a {request.kind} needs policy = "nudge". Under {policy} you can pause, '
                "or send min_price and max_price with each product"
            )
        elif len(standing(self._deployment.actions, self._now)) >= MOST_STANDING:
            raise Rejected(
                f"kind: {MOST_STANDING} actions are in force or scheduled, which is the limit. "
                "Undo some, act on groups, or give products their own min_price and max_price"
            )
        return Action(self._first_id, self._now, _name(by), *request)

    def preview(
        self, action: Action, decider: Decider, names: Callable[[str], str | None]
    ) -> dict[str, Any]:
        """`decider` is left as it is, so another thread may do this."""
        return {"text": sentence(action, self._zone)} | effect(action, decider, names)

    def ordering(self, action: Action, decider: Decider | None) -> bytes:
        """A pause or a resume needs no `decider`."""
        if action.sets_prices:
            assert decider
            self._warnings = cautions(action, decider)
        self._asked = action
        paused = None if action.sets_prices else action.kind == "pause"
        return self._deployment.acting(action, paused=paused)

    def undoing(self, number: object, by: str | None = None) -> bytes:
        found = (one for one in self._deployment.actions if str(one.id) == str(number))
        if (target := next(found, None)) is None:
            raise NoSuchAction(f"id: no action {shown(number)} is listed")
        if not self._can_undo(target):
            why = "is an undo" if target.kind == "undo" else "is no longer in force"
            raise Rejected(f"id: action {target.id} {why}, so it cannot be undone")
        self._asked = Action(0, self._now, _name(by), "undo", start=self._now, undoes=target.id)
        paused = None if target.sets_prices else target.kind == "resume"
        return self._deployment.acting(self._asked, paused=paused)

    def outcome(self) -> dict[str, Any]:
        assert self._asked
        for action in self._deployment.actions:
            if action.id >= self._first_id and action[1:10] == self._asked[1:10]:
                return self._shown(action) | {"warnings": self._warnings}
        raise Rejected("action: another came first, so this one had no effect; see the list")

    def _state(self, action: Action) -> str:
        if action.undone is not None:
            return "undone"
        if action.sets_prices:
            if self._now >= action.over:
                return "ended"
            return "scheduled" if action.start > self._now else "active"
        is_pause = action.kind == "pause" and self._deployment.paused
        return "active" if is_pause and action is self._last_switch() else "ended"

    def _last_switch(self) -> Action | None:
        actions = reversed(self._deployment.actions)
        return next((action for action in actions if action.kind in SWITCHES), None)

    def _can_undo(self, action: Action) -> bool:
        if action.kind == "resume" and action.undone is None:
            return action is self._last_switch() and not self._deployment.paused
        return self._state(action) in ("scheduled", "active")

    def _shown(self, action: Action) -> dict[str, Any]:
        actions = self._deployment.actions if action.undoes else ()
        undone = next((one for one in actions if one.id == action.undoes), None)
        names = ("id", "time", "by", "kind", "product", "group", "value", "share")
        return {name: getattr(action, name) for name in names} | {
            "from": action.start,
            "until": action.end,
            "state": self._state(action),
            "text": sentence(action, self._zone, undone),
            "can_undo": self._can_undo(action),
        }


def _name(by: str | None) -> str:
    """By default, that of this process's user."""
    if by is None:
        with suppress(OSError, KeyError):
            by = getpass.getuser()
    return login_name(by or "")
