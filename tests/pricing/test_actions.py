"""What a person's action does to prices, by every way of asking for them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from stream_pricer import LocalPricer
from stream_pricer.errors import Rejected
from stream_pricer.stored import envelope
from stream_pricer.stored.actions import MOST_LISTED, MOST_STANDING
from stream_pricer.stored.deployment import Deployment
from tests.support.examples import settings
from tests.support.store import DAY, START, Clock, item, shop_settings
from tests.support.till import CATALOGUE, Till, order

HOUR = 3600
SHIRTS = [{"id": f"tee-{size}", "family": "tee", "list_price": 30, "cost": 10} for size in "SM"]


def act(till, kind, **fields):
    return till.pricer.act({"kind": kind, **fields}, by="ann")


def explained(till, key):
    return till.pricer.explain({"id": "1", "products": [key]})["products"][0]


def test_every_way_of_asking_gives_the_price_until_it_is_undone(tmp_path):
    till = Till()
    usual = till.prices
    action = act(till, "discount", group="Audio", share=0.3)
    wanted = usual | {"amp": 70, "cable": 7}
    for _ in range(2):
        assert till.prices == wanted
        assert till.pricer.quote([{"id": "1", "products": [*usual]}])[0]["prices"] == wanted
        assert {row["id"]: row["price"] for row in till.pricer.report()} == wanted
        till.restart(tmp_path)
    why = explained(till, "amp")
    assert (why["rule"], why["action"], why["nudge"]) == ("action", action["id"], 0)
    assert "ann: Take 30% off the list price of the group “Audio”." in why["why"]
    assert explained(till, "hose")["rule"] != "action"
    till.pricer.undo(action["id"], by="bob")
    assert till.prices == usual
    listed = [(a["kind"], a["by"], a["state"], a["can_undo"]) for a in till.pricer.actions()]
    assert listed == [("undo", "bob", "ended", False), ("discount", "ann", "undone", False)]
    with pytest.raises(Rejected, match="no longer in force"):
        till.pricer.undo(action["id"])


def test_the_narrower_wins_and_then_the_later_and_a_pause_leaves_them():
    till = Till([*CATALOGUE, *SHIRTS])
    act(till, "price", product="tee-S", value=12.34)
    act(till, "discount", product="tee", share=0.5)
    act(till, "floor", product="amp", value=80)
    act(till, "hold", group="Garden")
    act(till, "floor", share=0.95)
    act(till, "discount", share=0.1)
    act(till, "discount", share=0.3)
    wanted = {"amp": 80, "cable": 7, "hose": 30, "tee-S": 12.34, "tee-M": 15}
    assert till.prices == wanted
    assert explained(till, "amp")["action"] == 3
    till.pricer.pause()
    assert till.prices == wanted
    act(till, "floor", share=0.8)
    assert till.prices == wanted | {"cable": 8}


@pytest.mark.parametrize(
    ("kind", "share", "low", "high", "teaches"),
    [
        ("floor", 0.99, 99, 120, True),
        ("ceiling", 1.01, 80, 101, True),
        ("floor", 1.5, 150, 150, False),
        ("ceiling", 0.5, 50, 50, False),
    ],
)
def test_a_bound_holds_and_is_the_persons_price_only_if_it_shuts_out_list(
    kind, share, low, high, teaches
):
    till = Till()
    act(till, kind, product="amp", share=share)
    rules = set()
    for day in range(12):
        assert low <= till.prices["amp"] <= high
        rules.add(explained(till, "amp")["rule"])
        till.record(order(str(day), "amp"))
        till.wait(1)
    assert "action" in rules
    assert not rules & {"min_price", "max_price", "fixed"}
    decision = till.pricer.decider.decide_rows(till.pricer.trade.assortment.block(0), till.wait())
    assert decision.overruled.tolist() == [not teaches, False, False]


def test_a_discount_takes_the_price_ending_where_one_is_near_and_stops_at_min_price():
    lists = {"a": 12.99, "b": 4.99, "c": 1.2, "d": 100, "free": 0}
    products = [{"id": key, "list_price": price} for key, price in lists.items()]
    products[3]["min_price"] = 75
    till = Till(products, {"step": 1, "ending": 0.99})
    act(till, "discount", share=0.3)
    assert till.prices == {"a": 8.99, "b": 3.49, "c": 0.84, "d": 75, "free": 0}
    with pytest.raises(Rejected, match=r"below the product's min_price, 75\.00"):
        act(till, "price", product="d", value=60)


def test_days_are_the_shops_and_the_last_is_included():
    till = Till(prices={"timezone": "America/New_York"})
    action = act(till, "discount", share=0.3, **{"from": "2024-11-01", "until": "2024-11-03"})
    start, end = (datetime(2024, 11, d, tzinfo=ZoneInfo("America/New_York")) for d in (1, 4))
    assert (action["from"], action["until"]) == (start.timestamp(), end.timestamp())
    assert action["until"] - action["from"] == 3 * DAY + HOUR  # the clocks go back
    assert action["text"].endswith("from 1 Nov 2024 until the end of 3 Nov 2024.")
    seen = []
    for time in (action["from"] - 1, action["from"], action["until"] - 1, action["until"]):
        till.clock.now = time
        seen.append((till.prices["amp"] == 70, till.pricer.actions()[0]["state"]))
    assert seen == [(False, "scheduled"), (True, "active"), (True, "active"), (False, "ended")]


def test_a_sale_within_a_period_bounds_valid_until_and_is_in_the_history_though_nobody_asked():
    till = Till()
    usual = till.prices["amp"]
    act(till, "discount", share=0.5, **{"from": START + 10 * HOUR, "until": START + 12 * HOUR})
    for answer in (till.pricer.prices(), till.pricer.quote([{"id": "1", "products": ["amp"]}])[0]):
        assert answer["valid_until"] == START + 10 * HOUR
    till.wait(1.5)
    till.record(*(order(str(hour), "amp", time=START + hour * HOUR) for hour in (9, 11, 13)))
    assert till.totals[1] == pytest.approx(2 * usual + 50)
    assert till.row("amp")["lowest_30_days"] == 50


def test_a_sale_price_that_comes_back_as_the_list_price_raises_the_alert():
    till = Till()
    act(till, "discount", share=0.3)
    before = till.alerts
    till.wait(2)
    till.pricer.update([{"id": key, "list_price": price} for key, price in till.prices.items()])
    assert till.alerts.keys() - before.keys() == {"list_price_is_ours"}


def test_whole_products_obey_too():
    pricer = LocalPricer(shop_settings(), Clock())
    products = [item("amp"), item("lead"), item("hose", category="garden")]
    usual = pricer.prices(products)["prices"]
    pricer.act({"kind": "discount", "group": "audio", "share": 0.5})
    assert "no product or family" in pricer.act({"kind": "hold", "product": "lead"})["warnings"][0]
    (quote,) = pricer.quote([{"id": "1", "products": products}])
    assert quote["prices"] == pricer.prices(products)["prices"] == usual | {"amp": 50, "lead": 100}
    assert not quote.get("warnings")


def test_a_preview_changes_nothing_and_says_what_the_action_then_does():
    till = Till([*CATALOGUE, {"id": "gone", "list_price": 5, "active": False}])
    till.update("amp", name="Amplifier")
    act(till, "hold", product="hose")
    before = till.prices
    sale = {"kind": "discount", "share": 0.5}
    preview = till.pricer.preview(sale)
    assert (till.prices, len(till.pricer.actions())) == (before, 1)
    assert [preview[name] for name in ("products", "changed", "below_cost")] == [3, 2, 1]
    for words in ("1 product would sell below cost", "band", "15%", "another action", "no end"):
        assert any(words in warning for warning in preview["warnings"]), words
    till.pricer.act(sale)
    assert {
        row["id"]: (row["name"], row["before"], row["after"]) for row in preview["largest"]
    } == {
        "amp": ("Amplifier", before["amp"], till.prices["amp"]),
        "cable": (None, before["cable"], till.prices["cable"]),
    }
    assert till.pricer.preview({"kind": "pause"})["changed"] == 0
    assert Till().pricer.preview({"kind": "pause"})["changed"] == 3


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        ({"kind": "sale"}, "kind: must be one of"),
        ({"kind": ["hold"]}, "kind: must be one of"),
        ({"kind": "hold", "products": "amp"}, "did you mean 'product'"),
        ({"kind": "hold", "product": ""}, "product: must have 1 to"),
        ({"kind": "hold", "group": "audio"}, "did you mean 'Audio'"),
        ({"kind": "hold", "product": "amp", "group": "Audio"}, "not both"),
        ({"kind": "hold", "share": 0.5}, "takes none"),
        ({"kind": "discount", "share": 30}, "as 0.3 for 30%"),
        ({"kind": "discount", "value": 5}, "takes a share"),
        ({"kind": "floor"}, "needs value or share"),
        ({"kind": "floor", "share": 90}, "between 0 and 3"),
        ({"kind": "price", "value": float("nan")}, "finite"),
        ({"kind": "price", "value": 0}, "above 0"),
        ({"kind": "hold", "until": "2020-01-01"}, "has passed"),
        ({"kind": "hold", "from": "2030-01-02", "until": "2030-01-01"}, "after `from`"),
        ({"kind": "hold", "until": "2030-02-30"}, "until: must be a day"),
        ({"kind": "hold", "until": "9999-12-31"}, "until: must be a day"),
        ({"kind": "pause", "group": "Audio"}, "use a hold"),
        ({"kind": "resume"}, "not paused"),
    ],
)
def test_a_bad_action_is_refused_with_its_cause(action, reason):
    pricer = Till().pricer
    with pytest.raises(Rejected, match=reason):
        pricer.act(action)
    assert pricer.actions() == []


def test_other_policies_refuse_all_but_a_pause_which_can_be_undone_and_that_again():
    pricer = LocalPricer(settings(), Clock())
    with pytest.raises(Rejected, match='needs policy = "nudge"'):
        pricer.act({"kind": "hold"})
    pricer.undo(pricer.act({"kind": "pause"})["id"])
    assert not pricer.status()["paused"]
    pricer.pause()
    pricer.undo(pricer.act({"kind": "resume"})["id"])
    assert pricer.status()["paused"]
    assert [a["kind"] for a in pricer.actions()] == ["undo", "resume", "pause", "undo", "pause"]


def test_the_list_is_bounded_keeps_what_stands_and_fits_a_copy_that_older_releases_stop_at():
    pricer = LocalPricer(shop_settings(), Clock())
    pricer.pause()
    assert envelope.load(pricer.deployment.copy(read=0), "")["format"] == 1
    for number in range(MOST_STANDING):
        pricer.act({"kind": "hold", "product": f"{number:𝕩>256}"}, by="𝕩" * 999)
    with pytest.raises(Rejected, match="the limit"):
        pricer.act({"kind": "hold"})
    for _ in range(MOST_LISTED // 4):
        pricer.resume()
        pricer.pause()
    kinds = [action["kind"] for action in pricer.actions()]
    assert (len(kinds), kinds.count("hold")) == (MOST_LISTED, MOST_STANDING)
    copy = pricer.deployment.copy(read=0)
    assert len(copy) < envelope.MOST_BYTES
    assert envelope.load(copy, "")["format"] == 3
    (later := Deployment()).apply(copy)
    later.apply(later.founding(pricer.settings, {0: 0}, START))  # as `reset` does
    assert later.actions == pricer.deployment.actions
