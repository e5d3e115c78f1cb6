"""Writing a commented settings file."""

import json
import re
from collections.abc import Mapping
from typing import Any

EXAMPLE: dict[str, Any] = {
    "name": "shop",
    "policy": "m3p",
    "prices": {"min": 20, "max": 400},
    "features": {
        "size": {"min": 10, "max": 300},
        "kind": ["room", "flat", "house"],
        "weekend": "bool",
    },
}

CATALOGUE_EXAMPLE: dict[str, Any] = {
    "name": "shop",
    "policy": "nudge",
    "prices": {
        "step": 0.01,
        "band": 0.2,
        "max_move": 0.15,
        "holdout": 0.1,
        "hold": "1d",
        "tax_rate": 0,
    },
    "orders": {"return_cost": 0},
}

# A shop that describes its products by features, and groups them by one of those.
SHOP_EXAMPLE: dict[str, Any] = {
    "name": "shop",
    "policy": "nudge",
    "prices": {"step": 0.01, "band": 0.2, "holdout": 0.1, "hold": "1d", "group": "category"},
    "features": {"category": ["audio", "garden", "kitchen"], "rating": {"min": 1, "max": 5}},
}

# Each section's keys in order, as (key, an example for when it is not set, comment).
_LAYOUT: dict[str, list[tuple[str, object, str]]] = {
    "": [
        ("name", "shop", "The prefix of topics and consumer groups: shop.quotes, shop.orders, …"),
        (
            "policy",
            "m3p",
            '"nudge" is for a shop with list prices and costs: it makes one price list a period,\n'
            'for everyone. "m3p" and "thompson" are for products of like price that have no good\n'
            "list price, and they price each customer afresh.",
        ),
        ("broker", "127.0.0.1:9092", "One or more HOST:PORT, with commas between them."),
        ("partitions", 4, "Of the topics that the pricer creates; the most pricers that can work."),
        ("seed", 7, "For repeatable runs. Left out, a secret one is made once and stored."),
    ],
    "prices": [
        ("min", 20, "The bounds of every product that brings no min_price or max_price."),
        ("max", 400, ""),
        ("step", 1, "A ladder: prices are ending + step × a whole number."),
        ("ending", 0.99, ""),
        ("band", 0.2, "Stay within this share of list_price, or as { down = 0.5, up = 0.2 }."),
        ("max_move", 0.15, "Under nudge: the most that a price moves from one period to the next."),
        ("below_cost", False, "Under nudge: let stock with a sell_by be marked down below cost."),
        ("holdout", 0.1, "Keep this share of the trade at list_price, as a check on the gain."),
        ("guard", True, "Pause to list prices on a proven loss. It is on by default under nudge."),
        ("hold", "1d", "Under nudge: how long a price list stands, and when it changes."),
        ("change_at", "04:00", ""),
        ("timezone", "Europe/Berlin", ""),
        ("tax_rate", 0, "Under nudge: the tax that prices include, as 0.2 for 20%."),
        ("group", "kind", "Under nudge: a feature that groups the products that name no group."),
    ],
    "orders": [
        ("return_cost", 4.5, "Under nudge: what it costs you to handle one returned unit."),
    ],
    "choices": [
        ("window", "30m", "Only if you report visits: how long a quote waits for its choice."),
        ("silence", "ignore", 'Set "no_purchase" if the shop reports only purchases.'),
    ],
    "learning": [
        ("sensitivity", "all", 'The features that price sensitivity depends on, or "none".'),
        ("half_life", 5000, "In samples. Set it if demand changes over time."),
        ("prior", "start.json", "A starting model, as `stream-pricer fit` writes it."),
    ],
    "kafka": [
        ("replication", 3, "Left out, 3, or the number of brokers if that is less."),
        ("security_protocol", "SASL_SSL", "Give the password in STREAM_PRICER_KAFKA_PASSWORD."),
        ("sasl_mechanism", "SCRAM-SHA-512", ""),
        ("username", "pricer", ""),
    ],
}
_FEATURES = (
    'What demand depends on, in your own units: a range, a list of levels, or "bool".\n'
    "An intercept is added. Each product carries these, or shares them through `context`."
)
_NO_FEATURES = (
    "Features are optional: facts about a product that may affect how much its price matters.\n"
    "[features]\n"
    "rating = { min = 1, max = 5 }"
)


def render(document: Mapping[str, Any]) -> str:
    """The TOML text of `document`, with the common settings that it leaves out as comments."""
    lines: list[str] = []
    features = document.get("features")
    for section, layout in _LAYOUT.items():
        given = dict(document.get(section, {})) if section else dict(document)
        lines += ["", f"[{section}]"] if section else []
        for key, example, comment in layout:
            lines += _comment(comment)
            lines.append(_line(key, given.pop(key)) if key in given else f"# {_line(key, example)}")
        lines += [_line(k, v) for k, v in given.items() if not isinstance(v, Mapping)]
        if section == "prices" and features is None:
            lines += ["", *_comment(_NO_FEATURES)]
        elif section == "prices" and isinstance(features, Mapping):
            lines += ["", "[features]", *_comment(_FEATURES)]
            lines += [_line(key, value) for key, value in features.items()]
    for section, table in document.items():
        if isinstance(table, Mapping) and section not in (*_LAYOUT, "features"):
            lines += ["", f"[{section}]", *(_line(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in text.splitlines()]


def _line(key: str, value: object) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_line(key, inner) for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
