"""Orders as WooCommerce's REST API gives them: an array, or its pages one after another."""

import json
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from typing import IO, Any, NamedTuple

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.exports.lines import UNPAID, Item, LineColumns
from stream_pricer.history.sheet import factorized, name_key
from stream_pricer.history.text_file import TextFile

KIND = "WooCommerce orders"
_UNPAID = {*UNPAID.split(), "pending"}
_BLOCK = 1 << 20  # characters
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")


class _WooOrder(NamedTuple):
    number: int  # in the file, counted from 1
    time: float
    updated: float
    currency: str
    lines: list[tuple[Item, float, float, float, float]]  # quantity, paid, shelf, returned


def read(file: TextFile, zone: tzinfo) -> LineColumns:
    orders: dict[str, _WooOrder] = {}
    items: dict[Item, Item] = {}
    with file.text() as text:
        for number, document in enumerate(_documents(text), 1):
            if "line_items" not in document:
                refusal = str(document.get("code")).startswith(("woocommerce_", "rest_"))
                what = "the shop's refusal" if refusal else "not an order, as it has no line_items"
                raise LogError(f"entry {number} is {what}; fetch /wp-json/wc/v3/orders again")
            try:
                key = str(int(document["id"]))
                order = _order(document, number, zone, items)
            except KeyError as error:
                raise LogError(f"entry {number} has no {error}") from None
            except (TypeError, ValueError, AttributeError, OverflowError):
                raise LogError(
                    f"entry {number} has an id, a date or an amount that cannot be read"
                ) from None
            if key not in orders or not order.updated < orders[key].updated:
                orders[key] = order
    lines = [line for order in orders.values() for line in order.lines]
    distinct, item = factorized([line[0] for line in lines])
    quantity, paid, shelf, returned = np.array([line[1:] for line in lines]).reshape(-1, 4).T
    sizes = np.array([len(order.lines) for order in orders.values()], dtype=np.int64)
    return LineColumns(
        kind=KIND,
        notes=list(file.notes),
        ids=list(orders),
        time=np.array([order.time for order in orders.values()]),
        updated=np.array([order.updated for order in orders.values()]),
        currency=[order.currency for order in orders.values()],
        items=distinct,
        rows=np.repeat([order.number for order in orders.values()], sizes).tolist(),
        order=np.repeat(np.arange(len(orders)), sizes),
        item=item,
        sold=paid >= 0,
        quantity=quantity,
        paid=paid,
        shelf=shelf,
        returned=returned,
        row_word="entry",
    )


def _documents(text: IO[str]) -> Iterator[dict[str, Any]]:
    """One at a time, since a year of them would fill the memory."""
    decode = json.JSONDecoder().raw_decode
    buffer = ""
    place = depth = lines = 0
    while True:
        gap = _BETWEEN.match(buffer, place)
        assert gap
        depth += gap[0].count("[") - gap[0].count("]")
        place = gap.end()
        try:
            document, place = decode(buffer, place)
        except (ValueError, RecursionError) as error:
            if more := text.read(max(_BLOCK, len(buffer) - place)):
                lines += buffer.count("\n", 0, place)
                buffer, place = buffer[place:] + more, 0
                continue
            if place == len(buffer) and not depth:
                return
            line = lines + getattr(error, "lineno", 1)
            raise LogError(f"line {line} is not JSON, or the file is cut short there") from None
        wrapped = document.get("orders") if isinstance(document, dict) else None
        for entry in wrapped if isinstance(wrapped, list) else [document]:
            yield entry if isinstance(entry, dict) else {}


def _order(order: dict[str, Any], number: int, zone: tzinfo, items: dict[Item, Item]) -> _WooOrder:
    status = name_key(order.get("status") or "").removeprefix("wc")
    # A refund names no item, so goods, tax and shipping are taken to bear equal shares of it.
    refund = sum(abs(_amount(own["total"])) for own in order.get("refunds") or ())
    share = (
        1.0 if status == "refunded" else refund and refund / max(_amount(order["total"]), refund)
    )
    lines = []
    for line in () if status in _UNPAID else order["line_items"]:
        if (quantity := _amount(float(line["quantity"]))) > 0:
            # A line's amounts are always without tax, whatever the shop's prices are.
            paid, shelf = (
                _amount(line[name])
                + (_amount(line.get(f"{name}_tax")) if order.get("prices_include_tax") else 0)
                for name in ("total", "subtotal" if "subtotal" in line else "total")
            )
            product = line.get("variation_id") or line.get("product_id")
            item = (str(line.get("sku") or ""), str(line.get("name") or ""), f"woo:{product}")
            item = items.setdefault(item, item)
            lines.append((item, quantity, paid / quantity, shelf / quantity, quantity * share))
    if math.isnan(time := _time(order, "date_created", zone)):
        raise KeyError("date_created")
    currency = str(order.get("currency") or "")
    return _WooOrder(number, time, _time(order, "date_modified", zone), currency, lines)


def _amount(value: Any) -> float:
    if not math.isfinite(amount := float(value or 0)):
        raise ValueError
    return amount


def _time(order: dict[str, Any], name: str, zone: tzinfo) -> float:
    for text, own_zone in ((order.get(f"{name}_gmt"), UTC), (order.get(name), zone)):
        if text:
            moment = datetime.fromisoformat(text)
            if (seconds := moment.replace(tzinfo=moment.tzinfo or own_zone).timestamp()) < 1e8:
                raise ValueError
            return seconds
    return math.nan
