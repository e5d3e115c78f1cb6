"""What a person may ask of the prices, checked. Dates are in the shop's timezone."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from stream_pricer.errors import Rejected, suggestion
from stream_pricer.events.items import as_amount, as_time
from stream_pricer.events.values import as_id, as_number, as_object, shown

# Each kind, with the fields that can say how much.
_AMOUNTS = {
    "hold": (),
    "floor": ("value", "share"),
    "ceiling": ("value", "share"),
    "price": ("value", "share"),
    "discount": ("share",),
    "pause": (),
    "resume": (),
}
KINDS = tuple(_AMOUNTS)
SWITCHES = ("pause", "resume")
_FIELDS = ("kind", "product", "group", "value", "share", "from", "until")
_MOST_SHARE = 3.0  # of list price. A larger one is a percentage, sent as it is spoken
_MOST_NAME_CHARACTERS = 64
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class ActionRequest(NamedTuple):
    kind: str
    product: str | None = None  # or a family, or a series
    group: str | None = None
    value: float | None = None
    share: float | None = None  # of the list price
    start: float = 0.0
    end: float | None = None


def read_action(document: object, zone: tzinfo, now: float) -> ActionRequest:
    """Raises Rejected. A misspelt `product` would mean the whole shop, so no field is ignored."""
    message = as_object(document, "action")
    for name in message:
        if name not in _FIELDS:
            raise Rejected(f"{shown(name)}: is no field{suggestion(str(name)[:60], _FIELDS)}")
    if (kind := message.get("kind")) not in KINDS:
        raise Rejected(f"kind: must be one of {', '.join(KINDS)}, not {shown(kind)}")
    given = {name: value for name, value in message.items() if value is not None}
    for name in ("from", "until"):
        if given.get(name) == "":  # as an empty box in a form gives
            del given[name]
    if kind in SWITCHES and (more := sorted(given.keys() - {"kind"})):
        raise Rejected(f"{more[0]}: a {kind} is for the whole shop, from now; use a hold instead")
    if "product" in given and "group" in given:
        raise Rejected("group: name a product or a group, not both")
    start = _moment(given["from"], "from", zone) if "from" in given else now
    end = _moment(given["until"], "until", zone, days=1) if "until" in given else None
    if end is not None and end <= max(start, now):
        raise Rejected("until: has passed" if end <= now else "until: must come after `from`")
    scope = {name: as_id(given[name], name) for name in ("product", "group") if name in given}
    amount = _amount(kind, given)
    return ActionRequest(
        kind=kind,
        product=scope.get("product"),
        group=scope.get("group"),
        value=amount.get("value"),
        share=amount.get("share"),
        start=max(start, now),
        end=end,
    )


def login_name(name: object) -> str:
    """Short, and on one line."""
    printable = "".join(c if c.isprintable() else "?" for c in str(name)[:_MOST_NAME_CHARACTERS])
    return printable.strip() or "anonymous"


def _amount(kind: str, given: dict[str, object]) -> dict[str, float]:
    wanted = _AMOUNTS[kind]
    names = [name for name in ("value", "share") if name in given]
    if extra := [name for name in names if name not in wanted]:
        raise Rejected(f"{extra[0]}: a {kind} takes {f'a {wanted[0]}' if wanted else 'none'}")
    if wanted and len(names) != 1:
        raise Rejected(
            f"{wanted[0]}: a {kind} needs {' or '.join(wanted)}{', not both' * bool(names)}"
        )
    if "value" in names:
        if not (value := as_amount(given["value"], "value")):
            raise Rejected("value: must be above 0")
        return {"value": value}
    if "share" in names:
        most = 1.0 if kind == "discount" else _MOST_SHARE
        if not 0 < (share := as_number(given["share"], "share")) < most:
            raise Rejected(f"share: must lie between 0 and {most:g}, as 0.3 for 30%, not {share:g}")
        return {"share": share}
    return {}


def _moment(value: object, field: str, zone: tzinfo, days: int = 0) -> float:
    """A day stands for its start, or for that of so many `days` later."""
    try:
        if isinstance(value, str) and _DAY.fullmatch(value.strip()):
            value = date.fromisoformat(value.strip())
        elif isinstance(value, str) and ":" in value:
            value = datetime.fromisoformat(value.strip())
        if isinstance(value, date) and not isinstance(value, datetime):
            value = datetime(value.year, value.month, value.day) + timedelta(days)
        if isinstance(value, datetime):
            value = value.replace(tzinfo=value.tzinfo or zone).timestamp()
        with suppress(Rejected):
            return as_time(value, field)
    except (ValueError, OverflowError):
        pass
    examples = "a day such as 2027-11-26, a time such as 2027-11-26T18:00, or Unix seconds"
    raise Rejected(f"{field}: must be {examples}, not {shown(value)}")
