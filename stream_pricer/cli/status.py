"""`status`."""

import time
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from stream_pricer.cli.common import on_deployment, settings_of
from stream_pricer.cli.models import evidence, tested_together
from stream_pricer.cli.output import print_json, print_note, print_table, when
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.transport.watermark import lag
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.policies import has_price_list
from stream_pricer.policies.nudge.assessing import FIRST_FIGURE_DAYS, GAIN_DAYS
from stream_pricer.services.topic_alerts import loss_alerts

_STALE_SECONDS = 15  # three times the gap between an idle leader's reports
_RELAYED = (
    "policy",
    "samples",
    "throughput",
    "gain",
    "gain_money",
    "verdict_days",
    "holdout",
    "counts",
    "totals",
    "totals_estimated",
    "model_estimate",
    "catalogue",
    "orders",
    "rejections",
)
_DROPPED = {
    "unmatched": "for no sampled arrival",
    "not_offered": "for a product that the arrival did not show",
    "unknown_quote": "for an unknown quote",
    "late_purchase": "purchases after the window",
    "implausible_prices": "at implausible prices",
}

Rows = Iterator[tuple[str, str]]


def status(options: Namespace) -> int:
    result = on_deployment(options, _ask)
    if options.json:
        print_json(result)
    else:
        short = has_price_list(result["policy"] or "") and settings_of(options).prices.day < 86_400
        print_status(result, day="period" if short else "day")
    return 0 if result["healthy"] else 1


async def _ask(broadcast: Broadcast) -> dict[str, Any]:
    """Lag and membership come from the broker, so they are right while the learner is down."""
    connection = broadcast.connection
    topics = broadcast.topics
    told = broadcast.status or {}
    lags = {}
    members = {}
    for name, topic, role, group in (
        ("arrivals", topics.arrivals, "pricer", topics.pricers),
        ("choices", topics.choices, "learner", topics.learners),
    ):
        partitions = await connection.partitions(topic)
        done = await connection.committed(group, partitions)
        lags[name] = lag(await connection.ends(partitions), done)
        members[role] = await connection.members(group)
    alerts = [alert for alert in told.get("alerts", []) if alert["name"] != "data_lost"]
    alerts += loss_alerts(broadcast.deployment)
    if (why := broadcast.deployment.stopped) and all(a["name"] != "losing_money" for a in alerts):
        alerts.append({"name": "losing_money", "text": f"{why} The guard has paused."})
    if not members["pricer"]:
        alerts.append({"name": "no_pricer", "text": "No pricer is running, so nothing is priced."})
    if not members["learner"] or time.time() > told.get("time", 0) + _STALE_SECONDS:
        alerts.append(
            {"name": "no_learner", "text": "No learner is reporting, so nothing is learned."}
        )
    model = broadcast.serving
    described = ("version", "time", "samples", "sales")
    return {
        "healthy": not alerts,
        "pricers": members["pricer"],
        "learners": members["learner"],
        "lag": lags,
        "model": model and {key: getattr(model, key, None) for key in described},
        "tested_together": tested_together(model),
        "newest_version": broadcast.version or None,
        "pinned": broadcast.deployment.pinned is not None,
        "paused": broadcast.deployment.paused,
        "alerts": alerts,
        **{key: told.get(key) for key in _RELAYED},
    }


def print_status(result: dict[str, Any], day: str = "day") -> None:
    """`day` is what a wait counts, since periods under an hour stand for days."""
    counts = result["counts"] or {}
    # Asking for prices by id may count as a quote, but only a visit is ever sampled.
    has_visits = bool(counts.get("sampled")) or not has_price_list(result["policy"] or "")
    health = "well" if result["healthy"] else "needs attention"
    rows = [
        ("Health", health + ", paused" * result["paused"]),
        ("Workers", f"{result['pricers']} pricing, {result['learners']} learning"),
        ("Model", _model(result)),
        *(("Tested as one", ", ".join(names)) for names in result["tested_together"]),
        *_catalogue_and_orders(result, counts, has_visits=has_visits),
        *(_visits(result, counts) if has_visits else ()),
        ("Rejected", _rejected(result, counts)),
        *_gain(result, day),
        *_sold(result),
    ]
    print_table(rows, left=(0, 1))
    for alert in result["alerts"]:
        print_note(f"Alert {alert['name']}", alert["text"])


def _model(result: dict[str, Any]) -> str:
    if not (model := result["model"]):
        return "none yet"
    text = f"version {model['version']}, fitted {when(model['time'])}"
    text += f" to {evidence(model['samples'], model['sales'])}"
    if result["pinned"]:
        text += f"; pinned, and the newest is {result['newest_version']}"
    return text


def _catalogue_and_orders(
    result: dict[str, Any], counts: dict[str, int], *, has_visits: bool
) -> Rows:
    if catalogue := result["catalogue"]:
        text = f"{catalogue['on_offer']:,} on offer, of {catalogue['products']:,}"
        if costless := catalogue["without_cost"]:
            text += f"; {costless:,} at list price for want of a cost"
        yield "Products", text
    elif not has_visits:
        yield "Products", "none yet"
    if orders := result["orders"]:
        text = f"{counts.get('orders', 0):,}, with {orders['lines']:,} lines"
        yield "Orders", f"{text}; the last came {when(orders['last'])}"
        if returned := orders["returned"]:
            yield "Returned", f"{returned:,.10g} units"
    elif not has_visits:
        yield "Orders", "none yet"


def _visits(result: dict[str, Any], counts: dict[str, int]) -> Rows:
    yield "Lag", f"{result['lag']['arrivals']:,} arrivals, {result['lag']['choices']:,} choices"
    yield "Quotes", f"{counts.get('quotes', 0):,} in all, {result['throughput'] or 0:,.0f} a second"
    if warned := counts.get("warned"):
        yield "Warnings", f"on {warned:,} quotes; each quote carries its own"
    dropped = ((counts.get(f"choice_{name}"), text) for name, text in _DROPPED.items())
    if found := [f"{count:,} {text}" for count, text in dropped if count]:
        yield "Choices dropped", ", ".join(found)


def _rejected(result: dict[str, Any], counts: dict[str, int]) -> str:
    text = f"{counts.get('rejected', 0):,}"
    if recent := result["rejections"]:
        text += f"; the last on {recent[0]['topic']}, for {recent[0]['reason']}"
    return text


def _gain(result: dict[str, Any], day: str) -> Rows:
    if not (gain := result["gain"]):
        return
    if gain["share"] is not None:
        money = "" if result["gain_money"] is None else f" ({result['gain_money']:+,.0f})"
        ends = f"95% range {gain['low']:+.1%} to {gain['high']:+.1%}"
        yield "Gain", f"{gain['share']:+.1%}{money} in profit against list prices; {ends}"
    yield "Verdict", _verdict(result, day)
    if gain["share"] is None or gain["verdict"] or not has_price_list(result["policy"]):
        return
    if gain["high"] < 0:
        yield "Why none", "tests are expected to cost a little, and a loss must surely be more"
    elif gain["low"] > 0:
        needs = f"{GAIN_DAYS} {day}s of tests, less doubt, and a holdout that does not disagree"
        yield "Why none", f"a gain needs {needs}"


def _verdict(result: dict[str, Any], day: str) -> str:
    share = (result["holdout"] or {}).get("share")
    if verdict := result["gain"]["verdict"]:
        return f"a {verdict} against list prices"
    if any(alert["name"] == "other_prices" for alert in result["alerts"]):
        return "none while customers pay other prices than the pricer's"
    if share == 1 or result["paused"]:
        return (
            f"none in a {'dry run' if share == 1 else 'pause'}, where every price is a list price"
        )
    if days := result["verdict_days"]:
        if days < LONGEST_WAIT:
            return f"none yet; one may take about {days} {day}{'s' * (days != 1)} more"
        return f"none yet; one may take {'a year' if day == 'day' else f'{days} {day}s'} or more"
    if has_price_list(result["policy"]):
        return f"none yet; the first figure needs {FIRST_FIGURE_DAYS} {day}s of tests, with sales"
    return "none yet; there are too few sales" if share else "none without prices.holdout"


def _sold(result: dict[str, Any]) -> Rows:
    if (totals := result["totals"]) and any(totals.values()):
        text = f"{totals['units']:,.0f} units, for {totals['revenue']:,.0f}"
        text += f", of which {totals['profit']:,.0f} was profit"
        yield (
            "Sold",
            text + "; estimated from a sample of visits" * bool(result["totals_estimated"]),
        )
