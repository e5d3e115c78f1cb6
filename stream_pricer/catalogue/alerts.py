"""What looks wrong in a shop's products and orders. docs/operations.md says what to do."""

import numpy as np

from stream_pricer.catalogue import tally as places
from stream_pricer.catalogue.booking import UNKNOWN_PRODUCTS
from stream_pricer.catalogue.lessons import is_foreign
from stream_pricer.catalogue.tally import Slot, total
from stream_pricer.catalogue.trade import Trade
from stream_pricer.events.values import shown
from stream_pricer.pricing.assortment import OWN_COST, UNTIL

_DAY = 86_400
_LATELY_SECONDS = 7 * _DAY  # so that a manager who looks once a week sees an alert
_MANY_UNKNOWN = 0.1  # of lines: postage and the like are fewer in most shops
_ENOUGH_LINES = 10
_QUIET = 1.5  # times the longest recent gap between orders
_LEAST_QUIET_SECONDS = 60  # under short periods, where a restart would otherwise raise it
_MOST_FREE = 0.5  # of products; where more have a cost of 0, that is the kind of shop


def trade_alerts(trade: Trade, now: float) -> dict[str, str | None]:
    slots = [slot for slot in trade.tally.slots.values() if slot.end > now - _LATELY_SECONDS]
    return {
        "unknown_products": _unknown(trade, slots),
        "orders_stopped": _stopped(trade, slots, now),
        "other_prices": _other_prices(trade, slots, now),
        "choices_and_orders": _both(slots),
        "tenfold_change": _suspects(trade, ("cost", "list_price"), now, _TENFOLD),
        "list_price_is_ours": _suspects(trade, ("own_price",), now, _OURS),
        "zero_costs": _zero_costs(trade, now),
    }


_TENFOLD = (
    "The cost or list price of {} changed tenfold or more. If that was a slip, send the right "
    "value. The sales since are then booked at the right cost."
)
_OURS = (
    "The new list price of {} is the price that the pricer had set. Prices will creep if its own "
    "come back as list prices. Send the shop's own list price."
)


def _some(keys: list[str]) -> str:
    return shown(keys[0]) + (f" and {len(keys) - 1:,} more" if keys[1:] else "")


def _unknown(trade: Trade, slots: list[Slot]) -> str | None:
    rows = [item for slot in slots for item in slot.groups["order"].items()]
    lines = sum(row[places.LINES] for _, row in rows)
    unknown = sum(row[places.LINES] for group, row in rows if group == UNKNOWN_PRODUCTS)
    if unknown < max(_ENOUGH_LINES, _MANY_UNKNOWN * lines):
        return None
    sold = (key for slot in reversed(slots) for key in slot.products["order"])
    example = next((key for key in sold if key not in trade.assortment.rows), "")
    return (
        f"{unknown:,.0f} of the last week's {lines:,.0f} order lines name products that are not in "
        f"the catalogue, such as {shown(example)}. They teach nothing and count no profit until "
        "those products are sent."
    )


def _stopped(trade: Trade, slots: list[Slot], now: float) -> str | None:
    marks = trade.marks
    by_choices = any(slot.groups["choice"] for slot in slots)
    if by_choices or marks.by_files or not trade.history.pages.items:
        return None
    period = min(trade.settings.prices.hold, _DAY)
    quiet = now - max(marks.last_order, trade.history.pages.oldest()[1].start + period)
    if quiet < max(_QUIET * marks.longest_gap, _QUIET * period, _LEAST_QUIET_SECONDS):
        return None
    span = f"{quiet / 3600:,.0f} hours" if quiet > 7200 else f"{quiet / 60:,.0f} minutes"
    return (
        f"No new order has come for {span}, which is longer than usual. Nothing is learned, and "
        "the guard is blind. Check what sends the orders."
    )


def _other_prices(trade: Trade, slots: list[Slot], now: float) -> str | None:
    since = now - 2 * trade.settings.prices.hold
    rows = [row for slot in slots if slot.end > since for row in slot.groups["order"].values()]
    if not is_foreign(sums := total(rows)):
        return None
    advice = "Check that the shop takes each period's prices when it begins."
    if trade.marks.by_files:
        advice = "Check that all of each file is imported, and that orders add no tax to a price."
    return (
        f"{sums[places.FOREIGN] / sums[places.CHECKED]:.0%} of recent order lines were paid at the "
        "list price, or at more than the price that was set. Such periods teach nothing and do not "
        f"count in the lift. {advice}"
    )


def _both(slots: list[Slot]) -> str | None:
    days = {slot.day for slot in slots if slot.groups["order"]}
    if not days & {slot.day for slot in slots if slot.groups["choice"]}:
        return None
    return (
        "Sales are being reported both as choices and as orders. On a day that has orders, only "
        "the orders are counted. Report each sale in one way."
    )


def _suspects(trade: Trade, kinds: tuple[str, ...], now: float, text: str) -> str | None:
    found = (
        (*name.partition("/")[::2], time) for name, time in trade.catalogue.suspects.items.items()
    )
    keys = {
        key: None for kind, key, time in found if kind in kinds and time > now - _LATELY_SECONDS
    }
    return text.format(_some(list(keys))) if keys else None


def _zero_costs(trade: Trade, now: float) -> str | None:
    numbers = trade.assortment.numbers
    costs = np.where(numbers[:, UNTIL] > now, numbers[:, OWN_COST], np.nan)
    free = np.flatnonzero(costs == 0)
    if not 0 < len(free) <= _MOST_FREE * np.count_nonzero(costs >= 0):
        return None
    return zero_costs_alert([trade.assortment.ids[row] for row in free])


def zero_costs_alert(keys: list[str]) -> str:
    return (
        f"The cost of {_some(keys)} is 0, while other "
        "products have real costs. Such a product is priced as if it were free to supply. If its "
        "cost is not known, send null, and it keeps its list price."
    )
