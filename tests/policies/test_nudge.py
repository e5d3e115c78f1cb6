import logging
from dataclasses import replace

import numpy as np
import pytest

from stream_pricer import LocalPricer, PricerError, Rejected, SettingsError
from stream_pricer.learning.learner import Learner
from stream_pricer.model.sets import Sets
from stream_pricer.policies.nudge.schedule import plan_of
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.simulation.regret import simulate
from stream_pricer.simulation.shops import hotel, retail, substitutes, well_priced
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.parameters import Model
from tests.support.store import DAY, START, Clock, Store, item, shop_settings
from tests.support.till import COST, LIST_PRICE, Stall, estimate

RETAIL = retail(0)


def run(market, arrivals, seed=0, per_day=10_000, **sections):
    chosen = market.settings(policy="nudge", **sections)
    return simulate(market, chosen, arrivals, seed, None, per_day)


@pytest.fixture(scope="module")
def learned():
    return in_run(run(RETAIL, 60_000).trainer.model, 1)


def in_run(model, number):
    """With its own estimates as that run's plan, once prices have got there."""
    run = replace(model.run, number=number, plan=plan_of(model), settled=True, former=None)
    return replace(model, run=run)


def decider_of(market=RETAIL, **prices):
    """Prices the whole catalogue, given a model, a time and a seed."""
    settings = market.settings(policy="nudge", prices=prices)
    count = len(market.ids)
    arrivals = market.arrivals(["a"], np.arange(float(count))[:, None], Sets([count]))
    allowed = allowed_prices(arrivals, settings.prices)

    def decided(model, now, seed=0):
        decider = Decider(settings, seed)
        decider.model = model
        return decider.decide(arrivals, allowed, np.array([0]), now).priced

    return decided


def quoted(pricer, *products, id="a"):
    return pricer.quote([{"id": id, "products": list(products)}])[0]


@pytest.mark.slow
@pytest.mark.parametrize("market", [retail(0), substitutes(0)], ids=lambda market: market.name)
def test_it_recovers_elasticities_and_switching_where_unseen_quality_rises_with_price(market):
    dear = np.log(market.list_prices).reshape(8, -1)
    market = replace(
        market, appeal=market.appeal + 2 * (dear - dear.mean(1, keepdims=True)).ravel()
    )
    market = market.converting(0.15)
    model = run(market, 160_000, per_day=20_000).trainer.model
    weights = np.exp(market.appeal).reshape(8, -1)
    leaving = market.nest * 0.83
    true = leaving * (weights * market.elasticity.reshape(8, -1)).sum(1) / weights.sum(1)
    found = [group.elasticity for group in model.groups.values()]
    assert np.mean([e.mean for e in found] / true) == pytest.approx(1, abs=0.1)
    assert sum(e.low <= t <= e.high for e, t in zip(found, true, strict=True)) >= 6
    assert model.leaving_share.mean == pytest.approx(leaving, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "least"),
    [(hotel(0), 0.08), (retail(0, (4, 8)).in_currency(150), 0.25), (well_priced(0), -0.06)],
    ids=["hotel", "prices that should fall, in yen", "well priced"],
)
def test_it_earns_within_four_weeks(market, least):
    assert run(market, 140_000, per_day=5_000).gains()[0] > least


def test_the_currency_changes_nothing():
    one, other = (run(hotel(0).in_currency(factor), 30_000).gains()[0] for factor in (1, 160))
    assert one == pytest.approx(other, abs=0.002)


@pytest.mark.slow
def test_a_half_life_follows_a_change_of_elasticity():
    def share(**learning):
        stall = Stall(lines=300, learning=learning, holdout=0).trade(50)
        stall.elasticity = 1.0
        stall.trade(60)
        best, last, at_list = (
            np.mean(stall.rates(prices) * (prices - COST))
            for prices in (1.2 * LIST_PRICE, np.array(stall.served[-20:]), LIST_PRICE)
        )
        return (last - at_list) / (best - at_list)

    assert share(half_life=3_000) > 0.6 > share()


@pytest.mark.slow
def test_what_is_kept_does_not_grow_with_the_traffic():
    def kept(arrivals):
        trainer = run(hotel(0), arrivals, per_day=arrivals / 16).trainer
        assert len(trainer.samples) < 22_000
        book = trainer.summary
        return len(book.open) + len(book.catalogue) + len(book.appeal.products) + len(book.cells)

    assert kept(160_000) <= 1.3 * kept(40_000)


@pytest.mark.parametrize(
    "prices",
    [{}, {"band": 0.03}, {"step": 10, "ending": 9.99}, {"holdout": 0.3}],
    ids=["free", "at the band's edge", "on a coarse ladder", "with a holdout"],
)
def test_the_nudge_has_mean_zero_around_a_plan_that_no_coin_moves(learned, prices):
    decided = decider_of(**prices)
    kept = np.array([decided(learned, START, seed).x[:, -2:] for seed in range(400)])
    plans, nudges = kept.transpose(2, 0, 1)
    assert (plans == plans[0]).all()
    assert (nudges.std(axis=0) > 0).mean() > 0.3
    assert (np.abs(nudges.mean(axis=0)) <= 4.5 * nudges.std(axis=0) / 20 + 1e-12).all()
    if "holdout" not in prices:
        first, second = (decided(in_run(learned, run), START).x[:, -1] for run in (0, 1))
        # The few products that go against their group are drawn afresh for each run.
        assert np.abs(first) == pytest.approx(np.abs(second), abs=1e-12)
        assert (first * second < 0)[first != 0].mean() == pytest.approx(0.85, abs=0.07)


def test_bounds_band_and_endings_hold_exactly_and_only_a_list_price_is_below_cost(learned):
    thin = replace(RETAIL, costs=RETAIL.list_prices * np.linspace(0.3, 1.05, 480))
    eager = replace(learned, elasticity=learned.elasticity * 20)
    decided = decider_of(thin, step=0.1, ending=0.09, min=0)
    for day, model in enumerate([None, learned, eager] * 4):
        prices = decided(model and in_run(model, day), day * DAY).prices
        assert (np.abs(prices / thin.list_prices - 1) <= 0.2 + 1e-12).all()
        losing = thin.list_prices < thin.costs
        assert (prices == thin.list_prices)[losing].all()
        assert (prices >= thin.costs)[~losing].all()
        ours = prices[~losing].tolist()
        assert all(repr(price)[-1] == "9" and repr(price)[-3] == "." for price in ours)


def test_a_product_has_one_price_in_any_set_until_valid_until_however_much_is_learned():
    store = Store(RETAIL, prices={"holdout": 0.2}).trade(4_000, per_day=2_000)
    pricer, catalogue, rng = store.pricer, store.catalogue(), np.random.default_rng(0)
    listed = pricer.prices(catalogue)
    assert (listed["valid_until"], listed["model"]) == (
        START + 3 * DAY,
        pricer.parameters["version"],
    )
    store.trade(4_000, per_day=4_100)
    assert pricer.parameters["version"] > listed["model"]
    for number in range(100):
        quote = quoted(
            pricer, *rng.choice(catalogue, rng.integers(1, 40), replace=False), id=-number
        )
        assert quote["prices"].items() <= listed["prices"].items()
        assert quote["valid_until"] == listed["valid_until"]
    store.clock.now = listed["valid_until"]
    assert pricer.prices(catalogue)["prices"] != listed["prices"]


def test_a_published_model_gives_the_same_prices_again(learned):
    decided = decider_of()
    read = Model.decode(learned.encode())
    assert decided(read, START).prices.tolist() == decided(learned, START).prices.tolist()
    assert read.to_fields() == learned.to_fields()


def test_the_holdout_takes_a_whole_group_for_a_whole_run(learned):
    decided = decider_of(holdout=0.25)
    prices = np.array([decided(in_run(learned, run), START).prices for run in range(200)])
    assert (decided(in_run(learned, 0), START + 5 * DAY).prices == prices[0]).all()
    held = (prices == RETAIL.list_prices).reshape(200, 8, 60).mean(axis=2)
    assert ((held == 1) | (held < 0.1)).all()
    assert (held == 1).mean() == pytest.approx(0.25, abs=0.04)


def test_a_list_price_is_required_and_without_a_cost_it_is_kept():
    pricer = LocalPricer(shop_settings(), Clock())
    assert quoted(pricer, item(list_price=None))["reason"].startswith(
        "products[0].list_price: is missing"
    )
    quote = quoted(pricer, item(cost=None), item("free", cost=0), item("gift", 0, 0), id="b")
    assert quote["warnings"] == [
        "products[0].cost: is missing, so the product keeps its list price"
    ]
    assert (quote["prices"]["amp"], quote["prices"]["gift"]) == (100, 0)
    assert 0 < abs(quote["prices"]["free"] - 100) <= 20


@pytest.mark.parametrize(
    ("product", "warning"),
    [
        (
            item(rating=None),
            "features.rating: is missing, so the product was priced as a typical one",
        ),
        (item() | {"features": {"category": "audio"}}, "features.rating: is missing, so"),
        (item(category="toys"), "features.category: 'toys' is a new level, so"),
    ],
)
def test_a_product_that_is_not_fully_known_is_priced_as_typical_and_still_teaches(product, warning):
    clock = Clock()
    pricer = LocalPricer(shop_settings(), clock)
    for day in range(3):
        quotes = pricer.quote({"id": f"{day}-{n}", "products": [product]} for n in range(40))
        ((found,),) = {tuple(quote["warnings"]) for quote in quotes}
        assert warning in found and 80 <= quotes[0]["prices"]["amp"] <= 120
        bought = ["amp" if n % 4 else None for n in range(40)]
        pricer.observe({"arrival_id": f"{day}-{n}", "product_id": b} for n, b in enumerate(bought))
        clock.now += DAY
    assert (pricer.status()["samples"], pricer.parameters["sales"]) == (120, 90)
    assert np.isfinite(pricer.parameters["elasticity"]).all()


def test_a_coupon_changes_the_money_and_not_what_is_learned():
    def coupon(choice, quote, product):
        if product and int(choice["arrival_id"]) % 3 == 0:
            choice["prices"] = {product["id"]: 0.7 * quote["prices"][product["id"]]}
        return choice

    plain, discounted = (
        Store(hotel(0), report=r).trade(6_000, per_day=2_000).pricer for r in (None, coupon)
    )
    totals = [pricer.status()["totals"]["revenue"] for pricer in (plain, discounted)]
    assert totals[1] / totals[0] == pytest.approx(0.9, abs=0.025)
    # Only the prior and the weights of products rest on the margins that were earned.
    for kind in ("elasticity", "passing_elasticity"):
        assert estimate(discounted, kind)[0] == pytest.approx(estimate(plain, kind)[0], rel=0.03)
    assert discounted.parameters["sales"] == plain.parameters["sales"]


def test_explain_gives_the_list_price_the_plan_the_nudge_the_rule_and_the_end():
    store = Store(hotel(0)).trade(8_000, per_day=1_000)
    first, second, third, fourth, fifth = (store.catalogue()[n] for n in (0, 1, 2, 43, 4))
    products = [
        first | {"cost": 1.1 * first["list_price"], "max_price": 0.9 * first["list_price"]},
        second | {"min_price": 50, "max_price": 50},
        third | {"cost": None},
        fourth | {"cost": 0.99 * fourth["list_price"]},
        fifth | {"cost": 1.19 * fifth["list_price"]},
    ]
    explained, quote = (
        store.pricer.explain({"id": "e", "products": products}),
        quoted(store.pricer, *products),
    )
    rules = [product["rule"] for product in explained["products"]]
    assert rules[:4] == ["max_price", "fixed", "no_cost", "band"]
    assert explained["valid_until"] == quote["valid_until"]
    for product in explained["products"]:
        assert product["planned_price"] + product["nudge"] == pytest.approx(
            quote["prices"][product["id"]]
        )
    assert "With a margin of 1% at list price" in explained["products"][3]["why"]
    assert "because that is below its cost" in explained["products"][4]["why"]
    store.pricer.pause()
    assert store.pricer.prices([fourth])["prices"] == {fourth["id"]: fourth["list_price"]}


def test_a_price_list_takes_more_than_an_arrival_can_records_nothing_and_names_bad_rows():
    pricer, products = (
        LocalPricer(shop_settings(), Clock()),
        [item(n, 10 + n % 90, 5) for n in range(12_000)],
    )
    listed = pricer.prices(products)
    assert (len(listed["prices"]), pricer.status()["counts"]) == (12_000, {})
    assert quoted(pricer, products[-1])["prices"] == {"11999": listed["prices"]["11999"]}
    for bad, reason in (
        (item(3), r"12000\].id: '3' is repeated"),
        (item("z", -1), r"12000\].list_price"),
    ):
        with pytest.raises(Rejected, match=reason):
            pricer.prices([*products, bad])
    with pytest.raises(PricerError, match="has no price list"):
        LocalPricer(RETAIL.settings(), Clock()).prices(products[:1])


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"hold": "500ms"}, "from a second"),
        ({"group": "rating"}, "list of levels"),
        ({"group": "categry"}, "did you mean 'category'"),
        ({"timezone": "Berlin"}, "time zone"),
        ({"change_at": "25:00"}, "time of day"),
    ],
)
def test_bad_settings_are_named(prices, message):
    with pytest.raises(SettingsError, match=message):
        shop_settings(prices=prices)


@pytest.mark.parametrize(("policy", "warnings"), [("m3p", 1), ("thompson", 1), ("nudge", 0)])
def test_the_other_policies_point_to_nudge_once_on_a_wide_catalogue(policy, warnings, caplog):
    with caplog.at_level(logging.WARNING):
        Store(hotel(0), policy=policy).trade(100, at_once=50)
        assert not caplog.records
        Store(RETAIL, policy=policy).trade(100, at_once=50)
    assert sum('"nudge"' in record.message for record in caplog.records) == warnings


def test_a_coarse_ladder_never_forces_a_loss_and_says_when_it_leaves_one_price():
    pricer = LocalPricer(shop_settings(prices={"ending": 0.99, "max_move": 0.6}), Clock())
    quote = quoted(pricer, item("thin", 2.45, 2.1), item("fat", 2.45, 1))
    assert quote["prices"] == {"thin": 2.45, "fat": 1.99}
    assert sorted(quote["warnings"]) == [
        "products[0]: the ladder has no price above cost, so it keeps its list price",
        "products[1]: the ladder leaves only 1.99, against a list price of 2.45",
    ]


def test_a_ladder_that_is_coarser_than_a_move_keeps_the_list_price_and_says_so():
    pricer = LocalPricer(shop_settings(prices={"ending": 0.99}), Clock())
    quote = quoted(pricer, item("cheap", 2.45, 1), item("dear", 24.5, 10))
    assert quote["prices"]["cheap"] == 2.45 and quote["prices"]["dear"] % 1 == pytest.approx(0.99)
    assert quote["warnings"] == [
        "products[0]: the ladder's steps are larger than prices.max_move, "
        "so it keeps its list price"
    ]


def traded(pricer, clock, products, days=4):
    """A fifth of the arrivals buy the first product, at any price."""
    for day in range(days):
        quotes = pricer.quote({"id": f"{day}-{n}", "products": products} for n in range(100))
        bought = [None if n % 5 else products[0]["id"] for n in range(100)]
        pricer.observe(
            {"arrival_id": q["arrival_id"], "product_id": b}
            for q, b in zip(quotes, bought, strict=True)
        )
        clock.now += DAY
    return pricer


def test_a_dry_run_tests_no_price_and_so_plans_no_change():
    pricer = traded(
        LocalPricer(shop_settings(prices={"holdout": 1}), clock := Clock()), clock, [item(cost=20)]
    )
    assert (pricer.status()["samples"], pricer.parameters["step"]) == (400, 0)


def test_a_free_gift_is_a_fixed_price_like_any_other():
    estimates = []
    for gift in (item("gift", 0, 0), item("gift", 5, None)):
        pricer = traded(LocalPricer(shop_settings(), clock := Clock()), clock, [item(), gift], 8)
        estimates.append(pricer.status()["model_estimate"]["share"])
    assert estimates[0] == pytest.approx(estimates[1], abs=0.01)


def test_a_number_that_has_hardly_varied_gets_no_steep_slope():
    products = [item("a", 19.99, 10, rating=4.2), item("b", 20, 10, rating=4.21)]
    pricer = traded(LocalPricer(shop_settings(), clock := Clock()), clock, products)
    explained = pricer.explain(
        {"id": "e", "products": [products[0], item("new", 25, 12.5, rating=3.9)]}
    )
    known, new = (product["elasticity"] for product in explained["products"])
    assert new == pytest.approx(known, abs=0.3)


def test_a_clock_that_steps_back_over_an_edge_makes_no_second_price():
    pricer = traded(LocalPricer(shop_settings(), clock := Clock()), clock, [item()])
    after = pricer.prices([item()])
    clock.now -= 1
    assert pricer.prices([item()]) == after


def test_a_busy_pricer_samples_what_the_learner_has_room_for_and_weights_it():
    quoter = Quoter(Decider(shop_settings(choices={"open_megabytes": 1, "window": 10}), 0))
    quoter.room, offers, nothing = 1, [], np.zeros(200, bool)
    for second in range(60):
        arrivals = [{"id": f"{second}-{n}", "products": [item()]} for n in range(200)]
        offers += quoter.quote(arrivals, nothing * 0, nothing, second).offers
    assert sum(offer.time >= 50 for offer in offers) * 900 == pytest.approx(0.4e6, rel=0.2)
    assert sum(offer.weight for offer in offers) == pytest.approx(12_000, rel=0.06)


@pytest.mark.parametrize("quiet", [0, 200])
def test_neither_a_start_under_load_nor_a_rush_overfills_the_join(quiet):
    settings = shop_settings(choices={"open_megabytes": 0.5, "window": 100})
    quoter, learner = Quoter(Decider(settings, 0)), Learner(settings)
    quoter.room, weight = 1, 0
    for second in range(quiet + 100):
        count = 1 if second < quiet else 100
        arrivals = [{"id": f"{second}-{n}", "products": [item()]} for n in range(count)]
        nothing = np.zeros(count, bool)
        offers = quoter.quote(arrivals, nothing * 0, nothing, second).offers
        learner.fold([Entry(offers=offers, complete_until=second)])
        weight += sum(offer.weight for offer in offers)
    assert "choice_no_room" not in learner.ledger.totals
    assert weight == pytest.approx(quiet + 10_000, rel=0.2)
