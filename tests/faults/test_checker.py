"""The checker passes a true run, and fails each deliberate corruption of one."""

from collections import Counter, defaultdict
from copy import deepcopy
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest

from stream_pricer.model import runs, sequential
from stream_pricer.model.lasting import holdout
from stream_pricer.model.nested import exploration
from stream_pricer.policies.nudge import estimator, sampled, schedule
from stream_pricer.settings.schema import Prices
from tests.support import method
from tests.support.checker import failures
from tests.support.faults import ROUNDS
from tests.support.local_run import LocalRun, reading_of
from tests.support.price_lists import rounded, two_prices

pytestmark = pytest.mark.xdist_group(__name__)  # so that one worker fills the cache

POLICIES = ("nudge", "thompson", "m3p")
WITH_A_HOLDOUT = ("nudge", "thompson")
# Seconds, and arrivals in each: enough for a lift, and for the guard to act. Under nudge a second
# stands for a day, and a lift takes most of a cycle of runs.
TRADE = {"nudge": (110, 30), "thompson": (14, 100), "m3p": (4, 100)}
WARY_NUDGE = (30, 90)  # so that the few days before the pause have sales enough to check it by
SLOW_MOVE = 0.12  # so that a test takes several moves to turn


@cache
def recorded(policy, wary, guard):
    rules = ROUNDS[policy].document
    rules["choices"] |= {"window": 1, "silence": "ignore"}
    rules["prices"] |= {"guard": guard and policy in WITH_A_HOLDOUT}
    if policy == "nudge":
        rules["prices"]["max_move"] = SLOW_MOVE
    return LocalRun(
        rules, *(WARY_NUDGE if wary and policy == "nudge" else TRADE[policy]), wary=wary
    )


class Run:
    """A copy of a true run, for a test to damage."""

    def __init__(self, policy, wary=False, guard=True):
        true = recorded(policy, wary, guard)
        self.rules = deepcopy(true.rules)
        self.topics = {name: list(messages) for name, messages in true.topics.items()}
        self.learned = true.learned
        self.status = self.edit("status", -1)

    def edit(self, topic, place):
        """The message, to be changed in place."""
        self.topics[topic][place] = deepcopy(self.topics[topic][place])
        return self.topics[topic][place]

    def edit_quote(self, **fields):
        """The last quote with those fields that sold nothing, so that no money changes."""
        bought = {choice["arrival_id"] for choice in self.topics["choices"] if choice["product_id"]}
        places = [
            place
            for place, quote in enumerate(self.topics["quotes"])
            if fields.items() <= quote.items() and quote["arrival_id"] not in bought
        ]
        return self.edit("quotes", places[-1])

    def reading(self):
        return reading_of(self.topics, self.rules)

    def tally(self, **reports):
        return self.reading().tally(self.learned, **reports)

    def found(self, **reports):
        return set(failures(self.tally(**reports)))

    def reports(self):
        """The rows by day and by product, as a shop's till would add them up."""
        quotes = {quote["id"]: quote for quote in self.topics["quotes"]}
        days = defaultdict(Counter)
        products = defaultdict(Counter)
        for choice in self.topics["choices"]:
            if key := choice["product_id"]:
                units = choice.get("quantity", 1)
                price = quotes[choice["quote_id"]]["prices"][key]
                day = datetime.fromtimestamp(choice["at"], UTC).date().isoformat()
                for row in (days[day], products[key]):
                    row.update(units=units, revenue=units * price, profit=units * (price - 1))
        return {
            "days": [{"day": day, **row} for day, row in days.items()],
            "products": [{"id": key, **row} for key, row in products.items()],
        }


@pytest.mark.parametrize("policy", POLICIES)
def test_a_true_run_passes_with_every_check_made(policy):
    run = Run(policy)
    tally = run.tally(**run.reports())
    assert not failures(tally)
    assert tally["units sold"] == run.status["totals"]["units"] > 100
    assert tally.get("lifts checked", 0) == (2 if policy in WITH_A_HOLDOUT else 0)
    assert tally.get("elasticities checked", 0) == (4 if policy == "nudge" else 0)
    assert tally.get("gains checked", 0) == (policy in WITH_A_HOLDOUT)
    if policy == "nudge":
        assert tally["moves checked"] > 1_000 and tally["runs"] >= 8


def test_the_checkers_constants_are_the_products():
    product = {
        "MAX_MOVE": Prices.max_move,
        "LARGEST_NUDGE": exploration.LARGEST_NUDGE,
        "STALE": estimator._STALE,
        "CYCLE": runs._CYCLE,
        "PROBATION_HOLDOUT": schedule.PROBATION_HOLDOUT,
        "HELD": holdout._HELD,
        "SWING": holdout._SWING,
        "MOST_UNITS": sampled.MOST_UNITS,
        "ALPHA": sequential._ALPHA,
        "TIGHTEST_AT_SALES": sequential._TIGHTEST_AT,
        "FEWEST_SALES": sequential.LEAST_SALES,
        "FEWEST_UNITS": sequential.LEAST_UNITS,
    }
    assert {name: value for name, value in vars(method).items() if name.isupper()} == product


def test_it_names_each_kind_of_damage_to_samples():
    run = Run("thompson")
    first, *rest = run.learned
    run.learned = rest
    assert run.found() == {"LOST samples", "WRONG fit"}
    run.learned = [first, *rest, first]
    assert run.found() == {"DOUBLED samples"}
    run.learned = [(first[0], (1.0, 1.0, 1.0), -1), *rest]
    assert run.found() == {"LOST samples", "WRONG samples", "WRONG fit"}


def test_it_names_a_lost_quote_a_lost_rejection_and_a_version_out_of_order():
    run = Run("m3p")
    run.topics["quotes"].remove(run.edit_quote(phase="exploit"))
    run.topics["arrivals"].append({"id": "no products", "at": 0})
    run.topics["parameters"].append(run.topics["parameters"][-1])
    assert run.found() == {"LOST quotes", "LOST rejections", "WRONG order of versions"}


def test_it_excuses_only_a_whole_window_left_out_at_a_real_outage():
    run = Run("thompson")
    run.rules["choices"] = {"window": 20, "silence": "no_purchase", "patience": 2}
    seconds = {arrival["id"]: n for n, arrival in enumerate(run.topics["arrivals"][:200])}
    for topic, key in (("arrivals", "id"), ("quotes", "arrival_id"), ("choices", "arrival_id")):
        run.topics[topic] = [
            message | {"at": seconds[message[key]]} for message in run.topics[topic][:200]
        ]
    whole = run.topics["choices"]
    broken = whole[:100] + whole[140:]

    def lost(choices, left_out):
        run.topics["choices"] = choices
        samples = run.reading().samples()
        run.learned = [sample for n, sample in enumerate(samples) if n not in left_out]
        return run.tally()["LOST samples"]

    assert lost(broken, range(80, 140)) == 0
    assert lost(whole, range(80, 140)) == 60
    assert lost(broken, range(70, 140)) == 70
    assert lost(broken, range(100, 110)) == 10
    assert lost(broken, range(80, 140, 2)) == 30


def test_it_names_a_basket_that_lost_a_product():
    run = Run("nudge")
    place = next(n for n, sample in enumerate(run.learned) if np.count_nonzero(sample[2]) > 1)
    run.learned[place] = (*run.learned[place][:2], (1, 0, 0))
    assert run.found() == {"LOST samples", "WRONG samples", "WRONG fit"}


@pytest.mark.parametrize("provisional", [False, True])
def test_it_names_a_second_price_in_a_period_which_is_also_off_its_model(provisional):
    run = Run("nudge")
    quote = run.edit_quote(phase="exploit")
    prices = quote["prices"] | {next(iter(quote["prices"])): 3.01}
    other = {"id": "again", "prices": prices, "provisional": provisional}
    run.topics["quotes"].append(quote | other)
    tally = run.tally()
    tally.pop("WRONG size of a move")  # which it may be too
    assert failures(tally) == {"WRONG second price in a period": 1, "WRONG price for its model": 1}
    assert tally["second prices that were not provisional"] == (not provisional)


def test_it_names_a_product_that_changes_sides_in_a_run():
    run = Run("nudge")
    reading = run.reading()
    quotes = run.topics["quotes"]
    last = next(q for q in quotes[::-1] if q["model"] and reading.runs.of(q)["settled"])
    product = next(p for p in reading.arrivals[last["arrival_id"]][0]["products"])
    down, up = two_prices(product, reading.runs.of(last)["plan"], run.rules)
    for place, quote in enumerate(quotes):
        if quote["valid_until"] == last["valid_until"] and product["id"] in quote["prices"]:
            prices = run.edit("quotes", place)["prices"]
            prices[product["id"]] = down + up - prices[product["id"]]
    tally = run.tally()
    assert tally["WRONG change of sides in a run"] == 1
    assert tally["WRONG price for its model"] == tally["WRONG second price in a period"] == 0


def test_it_names_prices_that_go_straight_to_their_target():
    run = Run("nudge")
    for place in range(len(run.topics["parameters"])):
        run.edit("parameters", place)["run"]["settled"] = True
    assert "WRONG price for its model" in run.found()


def test_it_names_moves_that_are_larger_than_was_set():
    run = Run("nudge")
    run.rules["prices"]["max_move"] = SLOW_MOVE - 0.001
    assert "WRONG size of a move" in run.found()


def test_it_names_a_run_whose_plan_left_out_the_latest_sales():
    run = Run("nudge")
    models = run.topics["parameters"]
    place = max(n for n, model in enumerate(models) if model["run"]["since"] == model["starts"])
    for later in range(place, len(models)):
        run.edit("parameters", later)["sales"] = models[place - 1]["sales"]
    assert "WRONG fit" in run.found()


def test_a_nudge_that_is_exactly_between_two_sizes_is_rounded_as_the_pricer_rounds_it():
    """A cheap product's nudge is 1.25 times its group's, so one size in four is such a tie."""
    sizes = np.arange(100, 1281) / 10_000 * 1.25
    assert [rounded(size) for size in sizes.tolist()] == sizes.round(4).tolist()
    assert rounded(0.021 * 1.25) == 0.0262


@pytest.mark.parametrize("factor", [-1, 3])
def test_it_names_each_elasticity_that_is_multiplied(factor):
    run = Run("nudge")
    model = run.edit("parameters", -1)
    for name in ("elasticity", "overall"):
        model[name] = [factor * slope for slope in model[name]]
    model["best_sellers"] = {key: factor * own for key, own in model["best_sellers"].items()}
    for group in model["groups"].values():
        for name in ("elasticity", "passing_elasticity"):
            group[name] = {key: factor * end for key, end in group[name].items()}
    assert failures(run.tally()) == {"WRONG elasticity": 4}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("times", [pytest.param(1, id="twice"), pytest.param(-1, id="lost")])
def test_it_names_one_sale_that_is_counted_twice_or_lost(policy, times):
    run = Run(policy)
    reports = run.reports()
    for row in (run.status["totals"], reports["days"][0], reports["products"][0]):
        for name, amount in (("units", 1), ("revenue", 3), ("profit", 2)):
            row[name] += times * amount
    assert run.found(**reports) == {
        f"WRONG money {s}" for s in ("in total", "by day", "by product")
    }


@pytest.mark.parametrize(("report", "name"), [("days", "day"), ("products", "product")])
def test_it_names_a_cent_in_the_wrong_row(report, name):
    run = Run("m3p")
    reports = run.reports()
    reports[report][0]["profit"] += 0.01
    reports[report][1]["profit"] -= 0.01
    assert run.found(**reports) == {f"WRONG money by {name}"}


def test_a_purchase_that_a_late_second_quote_spoiled_may_count_once_or_not_at_all():
    run = Run("m3p")
    run.rules["choices"]["silence"] = "no_purchase"
    quotes = {q["id"]: q for q in run.topics["quotes"] if q["phase"] == "exploit"}
    choice = next(c for c in run.topics["choices"] if c["product_id"] and c["quote_id"] in quotes)
    quote = quotes[choice["quote_id"]]
    run.topics["quotes"].append(quote | {"at": quote["at"] + 10})
    assert run.found() == set()
    run.status["totals"]["units"] -= choice["quantity"]
    assert run.found() == set()
    run.status["totals"]["units"] += 2 * choice["quantity"]
    assert run.found() == {"WRONG money in total"}


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_held_out_product_with_another_price(policy):
    run = Run(policy)
    prices = run.edit_quote(phase="holdout")["prices"]
    prices[next(iter(prices))] += 0.01
    assert "WRONG price in the holdout" in run.found()


def test_it_names_a_run_that_is_only_partly_held_out():
    run = Run("nudge")
    run.edit_quote(phase="holdout")["phase"] = "exploit"
    assert "WRONG split of a run or arrival" in run.found()


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_holdout_of_another_share_than_was_set(policy):
    run = Run(policy)
    run.rules["prices"]["holdout"] = 0.02
    assert run.found() == {"WRONG share held out"}


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_swapped_sides_of_the_holdout(policy):
    run = Run(policy)
    report = run.status["holdout"]
    counts = report["priced_outcomes"], report["holdout_outcomes"]
    report["holdout_outcomes"], report["priced_outcomes"] = counts
    lift = report["profit"]
    lift["priced"], lift["holdout"] = lift["holdout"], lift["priced"]
    assert run.found() == {"WRONG holdout counts", "WRONG lift"}


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_one_arrival_on_the_wrong_side_and_an_interval_a_little_too_narrow(policy):
    run = Run(policy)
    run.status["holdout"]["priced_outcomes"] += 1
    run.status["holdout"]["holdout_outcomes"] -= 1
    run.status["holdout"]["revenue"]["low"] += 0.001
    assert run.found() == {"WRONG holdout counts", "WRONG lift"}


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_gain_that_the_sales_do_not_show_and_a_verdict_that_its_range_does_not(policy):
    run = Run(policy)
    gain = run.status["gain"]
    gain |= {end: gain[end] + 0.6 for end in ("share", "low", "high")}
    assert run.found() == {"WRONG gain"}
    run = Run(policy)
    run.status["gain"]["low"] = min(run.status["gain"]["low"], -0.01)
    run.status["holdout"]["profit"]["low"] = min(run.status["holdout"]["profit"]["low"], -0.01)
    run.status["gain"]["verdict"] = run.status["holdout"]["verdict"] = "gain"
    assert "WRONG verdict" in run.found()


def test_an_arrival_quoted_alike_in_two_runs_may_count_in_either():
    run = Run("nudge")
    held = [quote for quote in run.topics["quotes"] if quote["phase"] == "holdout"]
    earlier = {name: held[0][name] for name in ("valid_until", "episode")}
    run.topics["quotes"][:0] = [quote | earlier for quote in held[-3:]]
    tally = run.tally()
    assert (tally["arrivals that may be in either of two runs"], tally["WRONG lift"]) == (3, 0)
    run.status["holdout"]["profit"]["lift"] += 0.2
    assert run.tally()["WRONG lift"] == 1


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_a_pause_at_a_proven_loss_passes(policy):
    tally = Run(policy, wary=True).tally()
    if policy == "nudge":  # wary customers have no elasticity, and its gain rests on one
        tally.pop("WRONG elasticity", None)
        tally.pop("WRONG gain", None)
    assert not failures(tally)
    assert tally["arrivals after a pause"] >= 100


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_guard_that_should_have_paused(policy):
    run = Run(policy, wary=True, guard=False)
    assert run.tally()["LOST pause"] == 0
    run.rules["prices"]["guard"] = True
    assert run.tally()["LOST pause"] == 1


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_guard_that_should_not_have_paused(policy):
    run = Run(policy)
    run.status |= {"paused": True, "alerts": [{"name": "losing_money"}]}
    assert run.found() == {"WRONG pause"}


@pytest.mark.parametrize("policy", WITH_A_HOLDOUT)
def test_it_names_a_pause_that_a_quote_or_the_status_ignores(policy):
    run = Run(policy, wary=True)
    quote = run.edit_quote(paused=True)
    del quote["paused"]
    assert run.tally()["WRONG price in a pause"] == 1
    quote |= {"paused": True, "prices": dict.fromkeys(quote["prices"], 2.5)}
    assert run.tally()["WRONG price in a pause"] == 1
    run.status["alerts"] = []
    assert "WRONG status in a pause" in run.found()


def test_an_arrival_that_a_replay_keeps_open_counts_in_the_run_that_its_customer_saw():
    rules = ROUNDS["nudge"].document
    rules["choices"] |= {"window": 4, "silence": "ignore"}
    run = LocalRun(rules, 40, rate=20, replay=True)
    tally = reading_of(run.topics, rules).tally(run.learned)
    assert not failures(tally)
    assert tally["arrivals quoted again"]
