"""A shop that exports, runs `reprice` and imports, or fails to."""

import aiohttp
import numpy as np
import pytest

from harness.importing import BackOffice, Habit, trade_by_files
from stream_pricer import LocalPricer, PricerError
from stream_pricer.catalogue.lessons import lesson_from
from stream_pricer.settings import settings_from
from stream_pricer.simulation.checkout import START
from stream_pricer.simulation.shops import DAILY_SHOPS
from tests.support.console import Host

DAY = 86_400
HOUR = 3_600
LIST = {f"p{n}": (19.99, 24.99, 29.99, 34.99)[n % 4] for n in range(16)}


class Boutique(BackOffice):
    """It runs at nine, and sells evenly from eight until eight at whatever prices it has."""

    def __init__(self, folder, more=lambda key: {}, **sections):
        document = {"name": "shop", "policy": "nudge", "seed": 3}
        document["prices"] = {"step": 1, "ending": 0.99} | sections.pop("prices", {})
        products = [
            {"id": key, "group": f"g{n // 4}", "list_price": price, "cost": 9} | more(key)
            for n, (key, price) in enumerate(LIST.items())
        ]
        super().__init__(folder, settings_from(document | sections), products)
        self.clock.now = START + 9 * HOUR
        self.rng = np.random.default_rng(0)
        self.sold = []
        self.buys = lambda share_of_list: True

    def open_for(self, days=0, hours=0):
        end = self.clock.now + days * DAY + hours * HOUR
        for time in np.arange(self.clock.now + 300, end, 600).tolist():
            key = str(self.rng.choice(list(self.prices)))
            if 8 <= time % DAY / HOUR < 20 and self.buys(self.prices[key] / LIST[key]):
                line = {"product_id": key, "price": self.prices[key]}
                self.sold.append({"id": str(len(self.sold)), "time": time, "lines": [line]})
                self.orders.append(self.sold[-1])
                if "stock" in self.products[key]:
                    self.products[key]["stock"] -= 1
        self.clock.now = end

    def weeks(self, runs, every=1):
        files = []
        for _ in range(runs):
            self.take(done := self.run())
            files.append(done)
            self.open_for(every)
        return files

    @property
    def list_prices(self):
        return {row["id"]: row["list_price"] for row in self.pricer.report("product")}

    def history(self, key):
        return self.pricer.trade.history, self.pricer.trade.assortment.rows[key]

    def charged(self, key, time):
        history, row = self.history(key)
        return [price for at, price in history.of_row(history.page_at(time), row) if at <= time][-1]

    def learned_days(self):
        periods = lesson_from(self.pricer.trade, self.clock.now // DAY * DAY - 1).periods
        return [int((one.period.start - START) // DAY) for one in periods]


@pytest.fixture
def shop(tmp_path):
    return Boutique(tmp_path)


def test_list_prices_do_not_creep_and_prices_keep_their_ending_and_their_pace(shop):
    files = shop.weeks(16)
    assert shop.list_prices == LIST
    moves = [change for done in files for change in done.changes]
    assert len(moves) > 2 * len(LIST)
    assert all(round(one.price % 1, 2) == 0.99 for one in moves)
    assert max(abs(one.price / one.before - 1) for one in moves) <= 0.15
    assert not [warning for done in files for warning in done.warnings]
    assert shop.pricer.status()["gain"]["share"] is not None


def test_the_history_has_what_each_order_was_charged_however_late_the_import(shop):
    for delay in (0, 5, 30, 52, 3):
        done = shop.run()
        shop.open_for(hours=delay)
        shop.take(done)
        shop.open_for(3)
    shop.run()
    for order in shop.sold:
        (line,) = order["lines"]
        assert shop.charged(line["product_id"], order["time"]) == line["price"]


def test_a_file_that_is_never_imported_is_no_test_and_earns_nothing(shop):
    first = shop.run()
    for _ in range(3):
        shop.open_for(5)
        done = shop.run()
    assert done.changes == first.changes
    assert "not to have been imported" in done.warnings[0]
    assert shop.pricer.status()["gain"]["share"] is None
    assert shop.charged("p0", shop.clock.now) == LIST["p0"]


def test_a_second_run_in_a_day_makes_no_second_move(shop):
    for _ in range(9):
        first = shop.run()
        assert shop.run().file == first.file
        shop.take(first)
        shop.open_for(hours=2)
        assert shop.run().changes == []
        shop.open_for(hours=22)


def test_any_other_change_is_the_shops_new_list_price(shop):
    shop.weeks(2)
    shop.prices["p0"] = 45.5
    assert "you changed 1" in shop.weeks(5)[0].lines["List prices"]
    assert shop.list_prices == LIST | {"p0": 45.5}
    assert 0.8 * 45.5 <= shop.prices["p0"] <= 1.2 * 45.5


def test_an_old_file_that_is_imported_again_is_known_but_one_old_price_is_the_shops(shop):
    old = shop.weeks(3, every=7)[0]
    now = dict(shop.prices)
    shop.weeks(1)
    shop.take(old)
    shop.open_for(1)
    shop.weeks(3, every=7)
    assert shop.list_prices == LIST
    key, price = next((k, p) for k, p in now.items() if p not in (LIST[k], shop.prices[k]))
    shop.prices[key] = price
    shop.run()
    assert shop.list_prices == LIST | {key: price}


def test_an_old_file_keeps_the_shops_later_list_price_and_the_leap_back_is_named(shop):
    old = shop.weeks(2, every=7)[0]
    shop.prices["p0"] = 45.5
    shop.weeks(2, every=7)
    shop.take(old)
    shop.open_for(1)
    assert any("more than prices.max_move, such as p0" in one for one in shop.run().warnings)
    assert shop.list_prices == LIST | {"p0": 45.5}


@pytest.mark.parametrize("size", [6, 16])
def test_list_prices_return_when_a_sale_by_lower_prices_is_undone(shop, size):
    shop.weeks(2, every=7)
    before = dict(list(shop.prices.items())[:size])
    for share in (0.7, 0.5):
        shop.prices |= {key: round(share * price, 2) for key, price in before.items()}
        shop.open_for(2)
        said = " ".join(shop.run().warnings)
        assert ("If that is a sale" in said) == (size == 16) and "creep" not in said
    shop.prices |= before
    shop.open_for(2)
    done = shop.run()
    assert shop.list_prices == LIST
    assert "their earlier list prices" in done.lines["List prices"]
    assert all(abs(one.price / one.before - 1) <= 0.15 for one in done.changes)


def test_prices_that_the_shop_rounds_are_still_ours_and_the_tests_go_on(shop):
    said, lists = "", set()
    for _ in range(7):
        shop.take(done := shop.run())
        said += " ".join(done.warnings)
        shop.prices = {k: p if p == LIST[k] else round(p) for k, p in shop.prices.items()}
        lists.add(tuple(shop.prices.values()))
        shop.open_for(7)
    assert shop.list_prices == LIST
    assert "seems to round our prices" in said and len(lists) > 2


def test_prices_that_are_never_taken_hold_up_no_others_and_make_no_leap(shop):
    shop.weeks(1, every=7)
    stuck = dict(list(shop.prices.items())[::4])
    lists = []
    for _ in range(9):
        shop.take(done := shop.run())
        assert not [one for one in done.changes if abs(one.price / one.before - 1) > 0.15]
        shop.prices |= stuck
        lists.append(tuple(shop.prices.values()))
        shop.open_for(7)
    assert shop.list_prices == LIST
    assert len(set(lists[-4:])) > 1


def test_a_new_size_that_was_copied_at_our_price_gets_the_list_price(tmp_path):
    shop = Boutique(tmp_path, lambda key: {"family": key})
    shop.weeks(2)
    key = next(key for key in LIST if shop.prices[key] != LIST[key])
    for new, price in {"XL": shop.prices[key], "XXL": 50.0}.items():
        shop.products[new], shop.prices[new] = shop.products[key] | {"id": new}, price
    shop.run()
    assert shop.list_prices == LIST | {"XL": LIST[key], "XXL": 50}


def test_what_an_export_lacks_is_counted_and_named_if_it_cannot_be_put_back(shop):
    shop.weeks(2)
    key = next(key for key in LIST if shop.prices[key] != LIST[key])
    del shop.products[key]
    done = shop.run(restoring=True)
    assert "1 that the last export had" in done.lines["Products"]
    assert any(f"cannot put back 1 list price ({key})" in one for one in done.warnings)


def test_no_gap_is_named_before_the_first_run_and_a_holiday_is_not_named_for_ever(shop):
    shop.clock.now += 8 * HOUR
    assert not [warning for done in shop.weeks(2, every=3) for warning in done.warnings]
    shop.run()
    shop.clock.now += 5 * DAY
    shop.open_for(2)
    named = [any("gap" in one for one in done.warnings) for done in shop.weeks(3, every=14)]
    assert named == [True, True, False]


def test_a_catalogue_that_always_has_the_list_prices_goes_by_the_prices_paid(shop):
    for _ in range(5):
        charged, shop.prices = shop.prices, dict(LIST)
        done = shop.run()
        shop.prices = charged
        shop.take(done)
        shop.open_for(3)
    assert shop.list_prices == LIST
    assert shop.pricer.status()["gain"]["share"] is not None
    assert not done.warnings


def test_a_gap_is_named_and_teaches_nothing_until_an_overlapping_export_fills_it(shop):
    shop.weeks(3)
    shop.weeks(1, every=5)
    shop.orders = [order for order in shop.orders if order["time"] > START + 6 * DAY]
    (warning,) = shop.run().warnings
    assert "gap in the orders from 2024-10-07 08:55 to 2024-10-10 08:05" in warning
    assert shop.learned_days() == [0, 1, 2, 6, 7]
    shop.weeks(2, every=7)
    shop.orders = list(shop.sold)
    assert not shop.run().warnings
    assert shop.pricer.status()["orders"]["lines"] == len(shop.sold)
    shop.open_for(1)
    shop.run()
    assert shop.pricer.trade.marks.learned_until > START + 6 * DAY
    assert shop.pricer.engine.learner.trainer.assessment.tested == 23


def test_one_flag_puts_every_list_price_back_and_prices_leave_them_gently_again(shop):
    shop.weeks(5, every=7)
    assert shop.prices != LIST
    shop.take(shop.run(restoring=True))
    assert shop.prices == LIST
    shop.open_for(7)
    (done,) = shop.weeks(1)
    assert 0 < max(abs(one.price / one.before - 1) for one in done.changes) <= 0.15
    assert shop.list_prices == LIST


def test_a_pause_and_a_persons_price_reach_the_file_and_the_latter_is_no_gain(shop):
    shop.weeks(3)
    shop.pricer.act({"kind": "discount", "group": "g0", "share": 0.5})
    shop.weeks(8)
    assert all(shop.prices[f"p{n}"] < 0.55 * LIST[f"p{n}"] for n in range(4))
    exposure = lesson_from(shop.pricer.trade, shop.clock.now).periods[-2].exposure
    assert not exposure[:4].any() and exposure[4:].all()
    shop.pricer.undo(1)
    shop.pricer.pause()
    shop.weeks(1)
    assert shop.prices == shop.list_prices == LIST


def test_looking_between_runs_changes_nothing_and_nor_does_a_restart(tmp_path):
    shops = Boutique(tmp_path), Boutique(tmp_path)
    for _ in range(4):
        files = [one.run() for one in shops]
        assert files[0].file == files[1].file
        for one, done in zip(shops, files, strict=True):
            one.take(done)
            one.open_for(3)
        looked = shops[1]
        assert looked.pricer.status()["alerts"] == []
        assert looked.pricer.prices()["prices"] == looked.prices
        looked.pricer.save(tmp_path / "saved")
        looked.pricer = LocalPricer.load(tmp_path / "saved", looked.pricer.settings, looked.clock)
        for one in shops:
            one.open_for(2)


def test_a_shop_can_go_from_files_to_live_prices_and_back_with_its_list_prices(shop):
    shop.weeks(3)
    for _ in range(4):
        assert shop.pricer.record(shop.orders) == []
        shop.orders = []
        shop.prices = shop.pricer.prices()["prices"]
        shop.open_for(1)
    assert not [warning for done in shop.weeks(3) for warning in done.warnings]
    assert shop.list_prices == LIST


def test_a_groups_season_marks_its_overstock_down_by_the_week_and_then_leaves_it(tmp_path):
    season = {"groups": {"G0": {"end": "2024-11-14", "salvage": 0.1}}}
    prices = {"band": {"down": 0.5, "up": 0.2}, "holdout": 0}
    shop = Boutique(tmp_path, lambda key: {"stock": 2_000}, season=season, prices=prices)
    shop.buys = lambda share_of_list: shop.rng.random() < 0.3 * share_of_list**-3
    files = shop.weeks(6, every=7)
    assert max(abs(one.price / one.before - 1) for f in files for one in f.changes) <= 0.15
    shares = [shop.prices[key] / LIST[key] for key in LIST]
    assert max(shares[:4]) < 0.75 < min(shares[4:])
    marked_down = shop.prices["p0"]
    assert shop.weeks(1)[0].lines["Left alone"] == "4 past the season's end"
    assert shop.prices["p0"] == marked_down


def test_a_season_for_no_group_and_a_clock_that_goes_back_are_refused(shop, tmp_path):
    with pytest.raises(PricerError, match=r"season\.groups names 'g9'"):
        Boutique(tmp_path, season={"groups": {"g9": {"end": "2027-01-01"}}}).run()
    shop.weeks(2)
    shop.clock.now -= 1.5 * DAY
    with pytest.raises(PricerError, match="check the clock"):
        shop.run()


@pytest.mark.slow
def test_weekly_runs_earn_much_of_what_is_to_be_had_where_customers_wait(tmp_path):
    shop = DAILY_SHOPS["waiting"](0)
    months = trade_by_files(shop, tmp_path, Habit(7, delay=6), seed=0, days=120)
    gain = months.statuses[-1]["gain"]
    assert months.gain > months.attainable / 4
    assert gain["low"] < months.so_far[-1] < gain["high"]


async def test_the_console_explains_the_prices_that_the_shop_has(tmp_path):
    shop = Boutique(tmp_path)

    async def shown(key):
        async with Host(shop).served() as url, aiohttp.ClientSession(url) as session:
            page = await (await session.get("/api/console/product", params={"id": key})).json()
        product = page["product"]
        assert product["price"] == shop.prices[key]
        return product["note"], {name for name, amount in product["parts"].items() if amount}

    done = shop.run()
    assert shop.pricer.status()["catalogue"]["by_file"]
    assert await shown("p0") == ("", set())
    shop.take(done)
    shop.open_for(1)
    shop.run()
    moved = next(key for key in LIST if shop.prices[key] != LIST[key])
    assert "test" in (await shown(moved))[1]
