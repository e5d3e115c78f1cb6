"""The holdout and the guard against the public topics, with nothing from the product.

It takes every pause for the guard's, so nobody may pause or resume by hand.
"""

import math
from collections import defaultdict

import numpy as np
from scipy import stats

from tests.support import method
from tests.support.lift import interval, plain_gain, units_of
from tests.support.price_lists import at_list_prices

SHARE_FALSE_ALARM = 1e-5  # the chance that fair coins fail the binomial test
ROUNDING = 1e-6  # of a lift, in money an arrival
CURVATURE = 2  # the effects of moving several arrivals add up only to first order
# The learner takes arrivals in a slightly different order, so its interval can clear zero where
# this one only comes close. As a share of the half-width, that is a third of a standard error.
NEARLY_PROVEN = 0.1
GAIN_STANDARD_ERRORS = 3  # of a plain comparison, by which it may lie beyond the gain's range
# Nudge's guard rests on its model. A plain comparison must show a loss of the first many standard
# errors for a pause to be excused, and one of the second, and of that share, demands a pause.
PLAIN_LOSS = (3, 8)
GRAVE_LOSS = 0.3
PAUSE_SECONDS = 5  # for a pause to reach every pricer, which docs/manager.md says is "seconds"


def assignment_faults(shown, rules, runs):
    """`shown` holds each quote, with the products that it was asked for. `runs` are nudge's."""
    sides = defaultdict(set)
    shares = {}
    off_list = 0
    share = rules["prices"].get("holdout", 0)
    for quote, products in shown:
        if quote.get("paused") or not all("list_price" in product for product in products):
            continue
        held_out = quote["phase"] == "holdout"
        listed = at_list_prices(quote, products)
        off_list += held_out and not listed
        if not runs:
            sides[quote["arrival_id"]].add(held_out)
        # A quote on its way to list prices does not yet show the side of its run.
        elif (run := runs.of(quote)) and (listed or held_out or run["settled"]):
            sides[run["number"]].add(held_out)
            probation = share and run["plan"].get("probation")
            shares[run["number"]] = max(share, method.PROBATION_HOLDOUT) if probation else share
    held = {unit for unit, own in sides.items() if True in own}
    if runs:
        fair = _each_has_its_tenth(held, shares)
    else:
        fair = not sides or stats.binomtest(len(held), len(sides), share).pvalue > SHARE_FALSE_ALARM
    return {
        "runs or arrivals held out": len(held),
        "WRONG price in the holdout": off_list,
        "WRONG split of a run or arrival": sum(len(own) > 1 for own in sides.values()),
        "WRONG share held out": int(not fair),
    }


def _each_has_its_tenth(held, shares):
    """Whether the draws of each cycle of runs can have fallen in different tenths."""
    for run, share in shares.items():
        cycle = [other for other in shares if other // method.CYCLE == run // method.CYCLE]
        below = sum(other in held and shares[other] <= share for other in cycle)
        above = sum(other not in held and shares[other] >= share for other in cycle)
        tenths = round(method.CYCLE * share, 9)
        if below > math.ceil(tenths) or above > method.CYCLE - math.floor(tenths):
            return False
    return True


def lift_faults(outcomes, status, rules, runs):
    """Under nudge, `outcomes` are those that the last refit had."""
    reported = status["holdout"]
    if not (rules["prices"].get("holdout") and reported):
        return {"WRONG holdout counts": int(bool(rules["prices"].get("holdout") or reported))}
    units = {aim: units_of(outcomes, aim, runs) for aim in ("revenue", "profit")}
    held = sum(unit.arrivals for unit in units["profit"] if unit.held_out)
    priced = sum(unit.arrivals for unit in units["profit"]) - held
    movable = sum(bool(_elsewhere(outcome, runs)) for outcome in outcomes)
    miscount = max(
        abs(reported["holdout_outcomes"] - held), abs(reported["priced_outcomes"] - priced)
    )
    intervals = {aim: interval(own, by_run=bool(runs)) for aim, own in units.items()}
    wrong = sum(
        not _agree(reported[aim], own, tolerance=ROUNDING + _leeway(outcomes, aim, runs))
        for aim, own in intervals.items()
    )
    if wrong or miscount > movable:
        print(f"  {held} held out and {priced} priced give {intervals}, not {reported}")
    gain = status["gain"]
    # Under nudge a verdict asks for more than that the range be clear of 0.
    verdicts = {None, _verdict(gain)} if runs else {_verdict(reported["profit"])}
    return {
        "lifts checked": sum(own is not None for own in intervals.values()),
        "arrivals that may be in either of two runs": movable,
        "WRONG holdout counts": int(miscount > movable),
        "WRONG lift": wrong,
        "WRONG verdict": int(not {reported["verdict"]} == {gain["verdict"]} <= verdicts),
        **_gain_faults(outcomes, gain),
    }


def _gain_faults(outcomes, gain):
    """The figure against a plain comparison of the arrivals at list prices with the others."""
    if gain["share"] is None or not (plain := plain_gain(outcomes)):
        return {"gains checked": 0}
    moved = np.mean([bool(outcome.off_list) for outcome in outcomes])
    share, error = moved * np.array(plain)
    reach = GAIN_STANDARD_ERRORS * error
    print(f"  gain: {gain}; the sales say {share:.3f} ± {reach:.3f}")
    near = gain["low"] - reach <= share <= gain["high"] + reach
    ordered = gain["low"] < gain["share"] < gain["high"]
    return {"gains checked": 1, "WRONG gain": int(not (near and ordered))}


def _elsewhere(outcome, runs):
    """Its alternatives that would count in another unit, or in none."""

    def unit(quote):
        return quote.get("paused") or (runs and str(runs.of(quote)["number"]))

    return [other for other in outcome.alternatives if unit(other.quote) != unit(outcome.quote)]


def _leeway(outcomes, aim, runs):
    """How far a figure of the lift can move with the arrivals that may be in another unit."""
    alike = defaultdict(dict)
    for place, outcome in enumerate(outcomes):
        for other in _elsewhere(outcome, runs):
            periods = outcome.quote.get("valid_until"), other.quote.get("valid_until")
            alike[periods, outcome.total(aim)][place] = other
    if not (alike and (own := interval(units_of(outcomes, aim, runs), by_run=bool(runs)))):
        return 0.0

    def effect(others):
        moved = [others.get(place, outcome) for place, outcome in enumerate(outcomes)]
        lift = interval(units_of(moved, aim, runs), by_run=bool(runs)) or own
        return max(abs(lift[name] - own[name]) for name in own)

    singly = sum(len(kind) * effect(dict([min(kind.items())])) for kind in alike.values())
    together = effect({place: other for kind in alike.values() for place, other in kind.items()})
    return CURVATURE * max(singly, together)


def _agree(reported, own, tolerance):
    if reported is None or own is None:
        return reported is own
    return all(abs(reported[name] - value) <= tolerance for name, value in own.items())


def _verdict(lift):
    if lift is None or lift["low"] is None:
        return None
    if lift["low"] > 0:
        return "gain"
    return "loss" if lift["high"] < 0 else None


def paused_at(quotes, statuses):
    """The first sign of a pause, in seconds, or infinity."""
    times = [quote["time"] / 1000 for quote in quotes if quote.get("paused")]
    times += [status["time"] for status in statuses if status["paused"]]
    return min(times, default=np.inf)


def guard_faults(outcomes, shown, sent, statuses, rules, runs):
    """`sent` gives each arrival's time in milliseconds.

    The guard looks when it likes, so a loss that was proven at any time excuses a pause. Its last
    look takes in everything, so a loss that is proven at the end demands one.
    """
    guarded = rules["prices"].get("guard", bool(runs))
    units = np.array(units_of(outcomes, "profit", runs))
    gain, error = (runs and plain_gain(outcomes)) or (0, 0)
    since = paused_at((quote for quote, _ in shown), statuses)
    if since == np.inf:
        proven = _loss(interval(units, by_run=bool(runs)), -NEARLY_PROVEN)
        grave = gain < -max(GRAVE_LOSS, PLAIN_LOSS[1] * error)
        called = statuses[-1]["gain"]["verdict"] == "loss"
        return {"LOST pause": int(guarded and (proven or grave or called))}
    looks = (interval(units[:n], by_run=bool(runs)) for n in range(len(units), 0, -1))
    plain = gain < -PLAIN_LOSS[0] * error
    warranted = guarded and (plain or any(_loss(look, NEARLY_PROVEN) for look in looks))
    paused = [(quote, products) for quote, products in shown if quote.get("paused")]
    # A pricer that wakes from a freeze can add a stale quote, so one paused quote is enough.
    due = {key for key, time in sent.items() if time / 1000 > since + PAUSE_SECONDS}
    last = statuses[-1]
    announced = last["paused"] and any(alert["name"] == "losing_money" for alert in last["alerts"])
    return {
        "pauses": 1,
        "arrivals after a pause": len(due),
        "WRONG pause": int(not warranted),
        "WRONG status in a pause": int(not announced),
        "WRONG price in a pause": sum(not at_list_prices(*pair) for pair in paused)
        + len(due - {quote["arrival_id"] for quote, _ in paused}),
    }


def _loss(lift, slack):
    """Whether the interval ends below zero, give or take `slack` of its half-width."""
    return lift is not None and lift["high"] < slack * (lift["high"] - lift["lift"])
