from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from stream_pricer.settings import settings_from
from stream_pricer.simulation.stock.by_hand import by_hand
from stream_pricer.simulation.stock.demand_known import demand_known, expected_sales
from stream_pricer.simulation.stock.nights import nights
from stream_pricer.simulation.stock.pricer_seller import PricerSeller
from stream_pricer.simulation.stock.runner import gain_so_far, play
from stream_pricer.simulation.stock.season import season
from stream_pricer.simulation.stock.sellers import FlatSeller
from stream_pricer.simulation.stock.shoppers import NEVER

pytestmark = pytest.mark.xdist_group(__name__)  # so that one worker fills the cache

SHOPS = {
    "season": lambda: season(0),
    "quiet": lambda: nights(0, 0.6, days=70),
    "full": lambda: nights(0, 0.9, days=70),
}
OCCUPANCY_ERROR = 0.025  # seeds differ by about a point, with their listings and busy dates


class Watched(FlatSeller):
    """Keeps the till, and checks its shelves each evening."""

    def close(self, day, till):
        self.till = till
        assert till.stock.min() >= 0


@cache
def shop_of(name):
    return SHOPS[name]()


@cache
def flat(name, change=0.0):
    seller = Watched(change)
    return play(shop_of(name), seller), seller.till


def purchases_in(till):
    return [purchase for some in till.purchases.values() for purchase in some]


@pytest.mark.parametrize("name", SHOPS)
def test_nothing_is_oversold_or_sold_off_the_offer_however_cheap(name):
    shop = shop_of(name)
    takings, till = flat(name, -0.4)
    assert (takings.sold <= shop.stock).all()
    assert (takings.sold == shop.stock).any()
    for purchase in purchases_in(till):
        assert shop.opens[purchase.products[-1]] <= purchase.day
        assert purchase.day <= shop.closes[purchase.products[0]]


def test_a_seed_always_gives_the_same_run():
    assert np.array_equal(play(season(0), FlatSeller()).by_day, flat("season")[0].by_day)


def test_with_ample_stock_whoever_buys_at_a_higher_price_buys_at_list_too():
    shop = season(0, ample=True)
    buyers = []
    for seller in Watched(0.1), Watched():
        assert play(shop, seller).write_off == 0
        buyers.append({(one.day, one.shopper) for one in purchases_in(seller.till)})
    assert buyers[0] < buyers[1]


def test_the_seasons_options_change_what_is_sent_and_not_the_customers():
    shops = shop_of("season"), season(0, ample=True), season(0, ample=True, sends_stock=False)
    sent = [{"stock", "sell_by"} & set(shop.updates(0, shop.stock)[0]) for shop in shops]
    assert sent == [{"stock", "sell_by"}, {"stock"}, set()]
    for shop in shops[1:]:
        assert np.array_equal(shop.shoppers[83].limits, shops[0].shoppers[83].limits)


def test_a_seasons_profit_is_revenue_kept_and_salvage_less_the_whole_buy():
    shop = shop_of("season")
    takings, till = flat("season")
    revenue = sum(sum(one.paid) for one in purchases_in(till) if one.undone == NEVER)
    salvage = (shop.stock - takings.sold) @ (0.15 * shop.list_prices).round(2)
    assert takings.profit == pytest.approx(revenue + salvage - shop.stock @ shop.costs, rel=1e-3)


@pytest.mark.parametrize("name", SHOPS)
def test_about_a_tenth_of_orders_are_undone(name):
    assert 0.09 < np.mean([one.undone != NEVER for one in purchases_in(flat(name)[1])]) < 0.13


@pytest.mark.parametrize(("name", "occupancy"), [("quiet", 0.6), ("full", 0.9)])
def test_list_prices_fill_the_share_of_nights_that_was_asked_for(name, occupancy):
    shop = shop_of(name)
    filled = flat(name)[0].sold.sum() / (len(shop.groups) * shop.days)
    assert filled == pytest.approx(occupancy, abs=OCCUPANCY_ERROR)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"), [("season", (-0.2, -0.1)), ("quiet", (-0.1, 0.1)), ("full", (0.2, 0.4))]
)
def test_knowing_demand_beats_markdowns_by_hand_and_flat_changes_within_the_band(name, changes):
    shop = shop_of(name)
    known = play(shop, demand_known(shop))
    others = [play(shop, by_hand(shop)), *(flat(name, change)[0] for change in (0.0, *changes))]
    assert known.profit > max(other.profit for other in others)
    changed = known.prices / shop.list_prices - 1
    assert -shop.down - 1e-9 <= np.nanmin(changed) <= np.nanmax(changed) <= shop.up + 1e-9


@pytest.mark.parametrize("stock", [0, 1, 5])
def test_expected_sales_are_those_of_poisson_demand_cut_off_at_the_stock(stock):
    exact = stats.poisson(3.0).expect(lambda demand: np.minimum(stock, demand))
    assert expected_sales(np.array(stock), np.array(3.0)) == pytest.approx(exact)


def test_the_gain_so_far_of_a_whole_season_is_its_final_gain():
    shop = shop_of("season")
    cheap, listed = flat("season", -0.1)[0], flat("season")[0]
    assert gain_so_far(shop, cheap, shop.days).money == pytest.approx(cheap.profit - listed.profit)


def test_selling_the_same_nights_sooner_and_cheaper_is_a_loss_at_once():
    assert gain_so_far(shop_of("full"), flat("full", -0.4)[0], 7).share < 0


@pytest.mark.parametrize(
    "make", [lambda: replace(season(0), days=9), lambda: nights(0, 0.6, days=3)]
)
@pytest.mark.slow
def test_a_pricer_that_is_paused_offers_what_the_shop_has_and_earns_as_list_prices_do(make):
    shop = make()
    offers = []
    settings = settings_from({"name": "shop", "policy": "nudge"})
    seller = PricerSeller(
        shop, settings, lambda pricer, _: offers.append(pricer.prices()["prices"])
    )
    seller.pricer.pause()
    takings = play(shop, seller)
    assert takings.profit == pytest.approx(play(shop, FlatSeller()).profit)
    for offer, prices in zip(offers, takings.prices, strict=True):
        assert set(offer) == {shop.ids[product] for product in np.flatnonzero(~np.isnan(prices))}
