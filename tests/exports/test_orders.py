import json
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from harness.exports import write_exports
from stream_pricer.errors import PricerError
from stream_pricer.events.orders import MOST_LINES
from stream_pricer.exports import woo_orders
from stream_pricer.exports.orders import read_order_export
from stream_pricer.exports.products import read_products
from stream_pricer.history.layout import FileLayout
from stream_pricer.settings.features import Features

EXAMPLES = Path(__file__).parents[2] / "examples/exports"
GIFTS = Path(__file__).parents[3] / "shared/data/gifts.csv.xz"


def at(day, hour=0):
    return datetime(2026, 12, day, hour, tzinfo=UTC).timestamp()


NOW = at(20)


def products_of(path):
    return read_products(path, Features(), FileLayout(), UTC)


def orders_of(path, products, zone=UTC, since=0, **layout):
    return read_order_export(path, products, FileLayout(**layout), zone, NOW, since)


@pytest.fixture
def read(tmp_path):
    def read(text, shop="plain", **more):
        (tmp_path / "o.txt").write_text(text, encoding="utf-8")
        return orders_of(tmp_path / "o.txt", products_of(EXAMPLES / f"{shop}_products.csv"), **more)

    return read


def lines_of(export):
    return {order.id: list(order.lines) for order in export.orders}


SHOPIFY = """Name,Email,Financial Status,Currency,Subtotal,Shipping,Total,Discount Amount,\
Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Lineitem discount,\
Cancelled at,Refunded Amount
#1,ann@example.com,paid,USD,45.00,5.00,50.00,15.00,2026-12-01 07:00:00 -0500,2,Apron,20.00,APR,10,,0
#1,ann@example.com,,,,,,,2026-12-01 07:00:00 -0500,1,Striped tee - M,20.00,,0,,
#2,,partially_refunded,USD,40.00,6.00,50.00,0,2026-12-02 12:00:00 +0000,4,Old,10.00,GONE,0,,12.50
#3,,paid,USD,20.00,5.00,20.00,5.00,2026-12-03 12:00:00 +0000,1,Apron,20.00,apr,0,,0
#4,,refunded,USD,20,0,20,0,2026-12-04 12:00:00 +0000,1,Apron,20,APR,0,2026-12-09 00:00:00 +0000,20
#5,,voided,USD,20.00,0,20.00,0,2026-12-05 12:00:00 +0000,1,Apron,20.00,APR,0,,0
#6,,paid,JPY,3000,0,3000,0,2026-12-06 12:00:00 +0000,1,Apron,3000,APR,0,,0
#7,,paid,USD,20.00,0,20.00,0,2026-12-21 12:00:00 +0000,1,Apron,20.00,APR,0,,0
"""


def test_shopifys_orders_are_net_of_discounts_refunds_and_cancellations(read):
    export = read(SHOPIFY, "shopify", since=at(2))
    assert lines_of(export) == {
        "#1": [("APR", 2, 13.5, 0), ("striped-tee / M", 1, 18, 0)],  # 10 off a line, then 5 of 50
        "#2": [("GONE", 4, 10, 1)],  # a quarter of the total
        "#3": [("APR", 1, 20, 0)],  # the discount was free shipping
        "#4": [],
        "#5": [],
    }
    assert export.orders[0][:4] == ("#1", at(1, 12), at(9), NOW)
    assert export.shown == [(at(2, 12), "GONE", 10), (at(3, 12), "APR", 20)]
    assert (export.first, export.last, export.lines, export.unmatched) == (
        at(1, 12),
        at(5, 12),
        4,
        1,
    )
    assert export.notes == [
        "Orders in another currency than USD were left out: 1.",
        "Orders that are dated in the future were left out: 1.",
    ]
    assert "ann@" not in repr(export)


def test_exports_that_were_joined_count_each_order_once_as_it_last_stood(read):
    later = SHOPIFY.replace("#1,ann@example.com,paid", "#1,,refunded")
    assert lines_of(read(SHOPIFY + "\ufeff" + later, "shopify")) == lines_of(read(later, "shopify"))
    plain = "order,date,sku,price\n1,2026-12-01,APR,5\n1,2026-12-01,APR,6\n"
    assert lines_of(read(plain + plain)) == {"1": [("APR", 1, 5, 0), ("APR", 1, 6, 0)]}


def woo_order(number, **more):
    line = {"product_id": 101, "variation_id": 103, "sku": "the parent's", "quantity": 2}
    line |= {"subtotal": "40", "subtotal_tax": "8", "total": "30", "total_tax": "6"}
    order = {"id": number, "status": "completed", "currency": "USD", "total": "40"}
    order |= {"date_created_gmt": "2026-12-01T00:00:00", "date_modified_gmt": "2026-12-02T00:00:00"}
    return order | {"billing": {"first_name": "Ann ]"}, "line_items": [line]} | more


def test_woocommerces_pages_give_prices_with_tax_where_the_shops_have_it(read, monkeypatch):
    monkeypatch.setattr(woo_orders, "_BLOCK", 100)
    newer = {"date_modified_gmt": "2026-12-05T00:00:00", "refunds": [{"total": "-10"}]}
    pages = [
        [woo_order(1, **newer), woo_order(2, prices_include_tax=True)],
        [woo_order(1), woo_order(3, status="pending"), woo_order(4, status="failed")],
        [],
    ]
    export = read("\n".join(map(json.dumps, pages)), "woo")
    assert lines_of(export) == {
        "1": [("HARTEE-M", 2, 15, 0.5)],
        "2": [("HARTEE-M", 2, 18, 0)],
        "3": [],
        "4": [],
    }
    assert [order.updated for order in export.orders[:2]] == [at(5), at(2)]
    assert [price for _, _, price in export.shown] == [20, 24]
    assert "Ann" not in repr(export)


@pytest.mark.parametrize("text", ["[]", SHOPIFY.partition("\n")[0], "date,sku,qty\n"])
def test_a_time_with_no_orders_is_no_error(read, text):
    export = read(text)
    assert (export.orders, export.first, export.lines) == ([], None, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps([woo_order(1), woo_order(2)])[:-30], "cut short"),
        (json.dumps([woo_order(1)])[:-1], "cut short"),
        ('{"code": "woocommerce_rest_cannot_view"}', "the shop's refusal"),
        (json.dumps([woo_order(1), woo_order(2, date_created_gmt="Ann")]), "entry 2"),
        (SHOPIFY[:-12], "row 9 stops short"),
        (SHOPIFY.replace(",4,Old", ",,Old"), "row 4, column 'Lineitem quantity'"),
        (SHOPIFY.partition("\n")[2], "looks like data"),
        ("date,sku\n01/02/2026,APR\n", "row 2.*day or its month first"),
        ("date,sku,qty\n2026-12-01,APR,1\n2026-13-01,APR,1\n", "row 3.*not a date"),
        ("date,sku,qty\n2026-12-01,APR,4006381333931\n", "row 2.*over the limit"),
        ("date,sku,price\n2026-12-01,APR,12.990\n", "row 2.*--decimal"),
        ("order,date,sku\n5.3E+12,2026-12-01,APR\n", "row 2.*shortened"),
        ("date,sku,qty\n2026-12-01,,1\n", "empty.*every row"),
    ],
    ids=lambda value: value[-20:],
)
def test_an_unclear_file_is_refused_by_name_and_place_with_no_word_of_a_customer(
    read, text, message
):
    with pytest.raises(PricerError, match=f"o.txt.*{message}") as error:
        read(text)
    assert "ann" not in str(error.value).partition("o.txt")[2].lower().replace("cannot", "")


def test_a_credit_returns_units_of_the_last_sale_at_its_price(read):
    export = read(
        "Invoice,Date,SKU,Description,Qty,Price,Name\n"
        "1,2026-12-01,APR,Apron,3,20,Ann\n1,2026-12-01,POST,POSTAGE,1,4,Ann\n"
        "2,2026-12-02,APR,Apron,3,25,Ann\nC3,2026-12-03,APR,Apron,-2,20,Ann\n"
        "C4,2026-12-04,APR,Apron,-2,20,Ann\n5,2026-12-05,APR,Apron,3,20,Ann\n"
        "6,2026-12-06,,,1,9,Ann\nTotal,,,,7,,\n"
    )
    sold = {key: lines for key, lines in lines_of(export).items() if lines}
    assert sold == {"1": [("APR", 3, 20, 2)], "2": [("APR", 3, 25, 0)], "5": [("APR", 3, 20, 0)]}
    assert "Credits that match no earlier sale were left out: 1." in export.notes
    assert "Ann" not in repr(export)


def test_orders_keep_their_ids_in_overlapping_exports(read):
    rows = ["2026-12-01,APR\n", "2026-12-02,APR\n", "2026-12-02,APR\n", "2026-12-03,TEATOW\n"]
    early, late = (read("date,sku\n" + "".join(own)) for own in (rows[:3], rows[:0:-1]))
    assert len(lines_of(early) | lines_of(late)) == 4
    assert early.orders[0].updated < late.orders[0].updated
    assert read("order,date,sku\n17.0,2026-12-01,APR\n").orders[0].id == "17"


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("2026-12-13 10:00:00", 9),
        ("2026-12-13T10:00:00Z", 10),
        ("2026-12-13 10:00:00 -0500", 15),
        ("13.12.2026 10:00", 9),
        ("12/13/2026 10:00 AM +02:00", 8),
        (f"{at(13, 10):.0f}", 10),
    ],
)
def test_a_time_is_the_shops_unless_it_has_an_offset(read, text, hour):
    assert read(f"time,sku\n{text},APR\n", zone=ZoneInfo("Europe/Berlin")).first == at(13, hour)


def test_an_order_that_is_too_long_for_one_record_comes_in_parts(read):
    export = read("order,date,sku\n" + "1,2026-12-01,APR\n" * (MOST_LINES + 1))
    assert [len(lines) for lines in lines_of(export).values()] == [MOST_LINES, 1]


@pytest.mark.parametrize("name", ["shopify_orders.csv", "woo_orders.json", "plain_orders.csv"])
def test_the_examples_match_and_are_refused_the_wrong_way_round(name):
    paths = EXAMPLES / f"{name.partition('_')[0]}_products.csv", EXAMPLES / name
    export = orders_of(paths[1], products_of(paths[0]))
    assert export.lines > 30
    assert (export.unmatched, export.notes) == (0, [])
    with pytest.raises(PricerError, match="wrong way round"):
        orders_of(paths[0], products_of(paths[1]))


def test_one_shop_gives_the_same_sales_in_either_shape(tmp_path):
    exports = []
    for kind in ("shopify", "plain"):
        products, orders = write_exports(tmp_path / kind, kind, 40, 900, 3, NOW)
        exports.append(orders_of(orders, products_of(products)))
    shopify, plain = exports
    assert (plain.lines, plain.unmatched, shopify.unmatched) == (900, 0, 0)
    assert 850 < shopify.lines < 900  # some are cancelled
    for ours, theirs in zip(shopify.orders, plain.orders, strict=True):
        assert ours.time == theirs.time
        for line, other in zip(ours.lines, theirs.lines, strict=False):
            assert line[:3] == pytest.approx(other[:3], abs=0.011)


@pytest.mark.slow
@pytest.mark.skipif(not GIFTS.exists(), reason="needs ../shared/data")
def test_a_real_shops_year_reads_as_it_comes():
    export = orders_of(GIFTS, products_of(GIFTS))
    assert export.lines > 520_000
    assert export.unmatched < 100
    assert lines_of(export)["581483"] == [("23843", 80_995, 2.08, 80_995)]
