"""A save, a restart or a crash changes nothing at all, and neither does a clock that errs."""

import shutil
from contextlib import ExitStack

import numpy as np
import pytest

from stream_pricer import LocalPricer, PricerError
from stream_pricer.errors import DataError
from stream_pricer.policies.logit import thompson
from stream_pricer.policies.nudge import schedule
from stream_pricer.simulation.shops import hotel
from stream_pricer.standalone.pricer import KEPT, open_data, read_data
from tests.support.store import DAY, START, Clock, Store
from tests.support.till import CATALOGUE, Till, order

HOTEL = hotel(0)


class Host:
    """A pricer that is stopped and started in one of three ways, or never."""

    def __init__(self, way, settings, clock, folder):
        self.way, self.settings, self.clock, self.folder = way, settings, clock, folder
        self.stack, self.starts = ExitStack(), 0
        self.pricer = self.opened() if way in ("stop", "crash") else LocalPricer(settings, clock)

    def opened(self):
        folder = self.folder / f"data{self.starts}"
        return self.stack.enter_context(open_data(folder, self.settings, self.clock))

    def restarted(self):
        if self.way == "save":
            self.pricer.save(self.folder / "saved")
            self.pricer = LocalPricer.load(self.folder / "saved", self.settings, self.clock)
        elif self.way:
            if self.way == "crash":
                self.starts += 1
                shutil.copytree(self.pricer.database.folder, self.folder / f"data{self.starts}")
            self.stack.close()
            self.pricer = self.opened()
        return self.pricer


@pytest.fixture
def host(tmp_path):
    hosts = []

    def make(way, settings, clock):
        (folder := tmp_path / str(len(hosts))).mkdir()
        hosts.append(Host(way, settings, clock, folder))
        return hosts[-1]

    yield make
    for one in hosts:
        one.stack.close()


@pytest.mark.parametrize("policy", ["m3p", "thompson", "nudge"])
def test_a_job_that_quotes_and_hears_of_purchases_in_its_next_run_loses_none(
    policy, host, monkeypatch
):
    for module in (thompson, schedule):
        monkeypatch.setattr(module, "WINDOW_SAMPLES", 300)
    settings = HOTEL.settings(
        policy=policy, seed=0, prices={"holdout": 0.1}, choices={"silence": "no_purchase"}
    )
    products = Store(HOTEL).catalogue()

    def history(way):
        clock, rng, seen = Clock(), np.random.default_rng(0), []
        own = host(way, settings, clock)
        for run in range(9):
            shown = [rng.choice(products, 3, replace=False).tolist() for _ in range(100)]
            arrivals = [{"id": f"{run}-{n}", "products": some} for n, some in enumerate(shown)]
            quotes = own.pricer.quote([*arrivals, "junk \ud800"])
            clock.now += 60
            bought = [q for q in quotes[:-1] if rng.random() < 30 / min(q["prices"].values())]
            own.restarted().observe(
                {"arrival_id": q["arrival_id"], "product_id": min(q["prices"], key=q["prices"].get)}
                for q in bought
            )
            clock.now += DAY / 3
            own.restarted().observe([])
            seen += [quotes, own.pricer.parameters]
        return [*seen, own.restarted().status()]

    wanted = history(None)
    assert wanted[-1]["samples"] > 100 and wanted[-1]["counts"]["refits"] > 1
    for way in ("save", "crash"):
        assert history(way) == wanted


def test_a_shop_of_orders_and_dated_stock_is_the_same_after_any_restart(host):
    dated = {"group": "Coats", "list_price": 80, "cost": 30, "sell_by": START + 20 * DAY}
    products = [*CATALOGUE, *({"id": f"coat{n}", "stock": 40 * n + 9, **dated} for n in range(3))]

    def history(way):
        clock, rng, seen = Clock(), np.random.default_rng(0), []
        own = host(way, Till().settings, clock)
        own.pricer.update(products)
        for day in range(12):
            prices = own.pricer.prices()["prices"]
            clock.now += DAY / 2
            ids = rng.choice(list(prices), 20).tolist()
            orders = [order(f"{day}-{n}", (id, 1, prices[id])) for n, id in enumerate(ids)]
            own.pricer.record(orders[:10])
            own.pricer.update([{"id": "amp", "cost": 60 + day % 2}, {"id": "bad \ud800"}])
            if day in (3, 4):
                own.pricer.pause() if day == 3 else own.pricer.resume()
            seen.append(own.restarted().status() if day % 3 == 0 else None)
            clock.now += DAY / 2
            own.restarted().record(one | {"time": clock.now - 9} for one in orders[10:])
            seen += [prices, own.pricer.parameters]
        return [*seen, own.pricer.status(), own.pricer.report()]

    wanted = history(None)
    for way in ("save", "stop", "crash"):
        assert history(way) == wanted


@pytest.mark.parametrize("way", [None, "save", "crash"])
def test_a_clock_that_is_a_year_ahead_for_a_moment_costs_nothing(way, host):
    def history(ahead):
        clock, seen = Clock(), []
        own = host(ahead and way, Till().settings, clock)
        own.pricer.update(CATALOGUE)
        for day in range(5):
            own.pricer.record(order(f"{day}-{n}", "amp", "hose") for n in range(9))
            if day == 2:
                clock.now += ahead
                assert own.pricer.prices()["valid_until"] > clock.now
                own.pricer.record([order("meanwhile", ("cable", 1, 10))])
                own.pricer.update([{"id": "hose", "cost": 13}])
                own.restarted()
                clock.now -= ahead
                alerts = [alert["name"] for alert in own.restarted().status()["alerts"]]
                assert alerts == ["clock_jumped"] * bool(ahead)
                own.restarted().record([order("0-0", "amp", "hose")])
            clock.now += DAY
            seen.append(own.pricer.prices())
        return [*seen, own.pricer.report("day"), own.pricer.status()["alerts"]]

    assert history(500 * DAY) == history(0)


def test_a_shop_that_returns_after_a_month_goes_on_and_a_later_step_back_is_named():
    till = Till()
    till.record(order(1, "amp"))
    for days in (30, 0.6, 0.6):
        assert till.wait(days) < till.pricer.prices()["valid_until"] <= till.clock.now + DAY
        till.record(order(f"{till.clock.now}", "amp"))
    assert (till.totals[0], "clock_jumped" in till.alerts) == (4, False)
    till.wait(-20)
    assert "20 days earlier" in till.alerts["clock_jumped"]


def test_a_whole_change_is_saved_whole_or_not_at_all(tmp_path):
    settings, clock, folder = Till().settings, Clock(), tmp_path / "shop.data"

    def on_disk():
        return read_data(folder, settings, clock)[0].status()["totals"]["units"]

    with open_data(folder, settings, clock) as pricer:
        with pricer.whole_change():
            pricer.update(CATALOGUE)
            pricer.record([order(1, "amp")])
            assert on_disk() == 0
        assert on_disk() == 1
        with pytest.raises(KeyError), pricer.whole_change():
            pricer.record([order(2, "amp")])
            pricer.pause()
            raise KeyError
        assert (pricer.status()["totals"]["units"], pricer.status()["paused"]) == (1, False)
        pricer.record([order(3, "amp")])
        assert on_disk() == 2
        with pytest.raises(PricerError, match="another stream-pricer process"):
            open_data(folder, settings).__enter__()
        assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))


def test_a_full_disk_is_named_and_what_it_held_up_is_written_once_there_is_room(tmp_path):
    settings, clock = Till().settings, Clock()
    with open_data(tmp_path, settings, clock) as pricer:
        pricer.update(CATALOGUE)
        pricer.database.connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(DataError, match=r"disk is full\. Make room"):
            pricer.record(order(n, "amp") for n in range(2_000))
        assert read_data(tmp_path, settings, clock)[0].prices() == pricer.lists.listed.on_offer(
            clock.now
        )
        pricer.database.connection.execute("PRAGMA max_page_count = 100000")
        pricer.record([order(0, "amp")])
        assert read_data(tmp_path, settings, clock)[0].status()["totals"]["units"] == 2_000


def test_a_damaged_file_or_a_file_for_a_folder_is_refused_with_its_cause(tmp_path):
    (tmp_path / "pricer.sqlite").write_text("id,price\n" * 99)
    for folder, cause in ((tmp_path, "is damaged"), (tmp_path / "pricer.sqlite", "cannot use")):
        with pytest.raises(PricerError, match=cause), open_data(folder, Till().settings):
            pass


def test_one_record_comes_to_stand_for_a_long_control_log(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_pricer.standalone.pricer._MOST_CONTROL", 3)
    settings, clock = Till().settings, Clock()
    with open_data(tmp_path, settings, clock) as pricer:
        pricer.update(CATALOGUE)
        for value in (7, 8, 9):
            pricer.act({"kind": "price", "product": "cable", "value": value})
        pricer.pause()
        before = pricer.prices(), pricer.actions()
    with open_data(tmp_path, settings, clock) as pricer:
        assert (len(pricer.database.control()), (pricer.prices(), pricer.actions())) == (1, before)


@pytest.mark.slow
def test_two_years_of_trade_leave_the_disk_and_a_starts_reading_bounded(tmp_path, monkeypatch):
    for name in KEPT:
        monkeypatch.setitem(KEPT, name, 20)
    settings, clock, sizes = Till(prices={"hold": 5 * DAY}).settings, Clock(), []
    with open_data(tmp_path, settings, clock) as pricer:
        pricer.update(CATALOGUE)
        for day in range(0, 730, 5):
            prices = pricer.prices()["prices"]
            for id in prices:
                pricer.record(order(f"{day}-{id}-{n}", (id, 1, prices[id])) for n in range(8))
            clock.now += 5 * DAY
            archive, journal, _ = pricer.database.read(history=True)
            on_disk = sum(path.stat().st_size for path in tmp_path.iterdir())
            sizes.append((on_disk, len(archive.encode()) + sum(map(len, journal))))
    # History is kept for 430 days, so only from then on can it stand still.
    earlier, later = np.max(sizes[86:116], axis=0), np.max(sizes[116:], axis=0)
    assert (later < 1.1 * earlier).all(), (earlier, later)
    assert later[0] < 15_000_000
