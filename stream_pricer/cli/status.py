"""`status`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from stream_pricer.cli.deployed import Deployed
from stream_pricer.cli.hosts import on_shop, settings_here
from stream_pricer.cli.models import evidence, tested_together
from stream_pricer.cli.output import print_json, print_note, print_table, when
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.policies import has_price_list
from stream_pricer.policies.nudge.assessing import FIRST_FIGURE_DAYS, GAIN_DAYS
from stream_pricer.services.topic_alerts import loss_alerts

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
    result = on_shop(options, _ask)
    if options.json:
        print_json(result)
    else:
        short = (
            has_price_list(result["policy"] or "") and settings_here(options).prices.day < 86_400
        )
        print_status(result, day="period" if short else "day")
    return 0 if result["healthy"] else 1


async def _ask(shop: Deployed) -> dict[str, Any]:
    told, workers, worker_alerts, model, newest = await shop.health()
    alerts = [alert for alert in told.get("alerts", []) if alert["name"] != "data_lost"]
    alerts += loss_alerts(shop.deployment)
    if (why := shop.deployment.stopped) and all(a["name"] != "losing_money" for a in alerts):
        alerts.append({"name": "losing_money", "text": f"{why} The guard has paused."})
    alerts += worker_alerts
    described = ("version", "time", "samples", "sales")
    return {
        "healthy": not alerts,
        **workers,
        "model": model and {key: getattr(model, key, None) for key in described},
        "tested_together": tested_together(model),
        "newest_version": newest or None,
        "pinned": shop.deployment.pinned is not None,
        "paused": shop.deployment.paused,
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
        _workers(result),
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


def _workers(result: dict[str, Any]) -> tuple[str, str]:
    if folder := result.get("data"):
        return "Data", f"{folder}; " + ("in use" if result["pricers"] else "`serve` is not running")
    return "Workers", f"{result['pricers']} pricing, {result['learners']} learning"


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
    if "data" not in result:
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
            return f"none yet; one may take {days} {day}{'s' * (days != 1)} more, or much longer"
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
