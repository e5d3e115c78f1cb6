from datetime import UTC
from pathlib import Path

import pytest

from stream_pricer import LocalPricer
from stream_pricer.errors import LogError
from stream_pricer.exports.catalogue import read_catalogue
from stream_pricer.exports.products import read_products
from stream_pricer.history.sales_log import FileLayout, read_log
from stream_pricer.pricing.price_list import PriceLists
from stream_pricer.settings import settings_from
from stream_pricer.settings.features import Features

FEATURES = Features.from_setting(
    {"category": ["audio", "Küche", 4], "new": "bool", "rating": {"min": 1, "max": 5}}
)
CLEAN = "id,list_price,cost,category,new,rating\n"
CLEAN += "007,1249.5,700,audio,1,4.5\nb,12,,Küche,0,\nc,9,1,4,0,3\n"
PRODUCTS = [
    {
        "id": "007",
        "features": {"category": "audio", "new": True, "rating": 4.5},
        "cost": 700,
        "list_price": 1249.5,
    },
    {"id": "b", "features": {"category": "Küche", "new": False}, "list_price": 12},
    {
        "id": "c",
        "features": {"category": "4", "new": False, "rating": 3},
        "cost": 1,
        "list_price": 9,
    },
]
EUROPEAN = (
    "Sortiment 2026\r\n\r\nSKU;Name;List Price;COST;Category;New;Rating\r\n"
    '="007";"Amp; big";1.249,50 €;700,00 €; AUDIO ;x;4,5\r\n;;;;;;\r\n'
    "b;Pan;12,00 €;n/a;küche;;-\r\nc;Cup;9 €;1 €;4,0;;3\r\n"
)


def read(tmp_path, data, context=None, **layout):
    (tmp_path / "c.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_catalogue(tmp_path / "c.csv", FEATURES, FileLayout(**layout), context or {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text", [CLEAN, CLEAN.replace(",", "\t"), EUROPEAN], ids=["clean", "tabs", "european"]
)
def test_however_it_was_saved_it_gives_the_same_products(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)).products == PRODUCTS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("list_price", "price", "no column 'list_price'.*--column list_price=price"),
        ("cost", "costs", "no column 'cost'; did you mean 'costs'"),
        ("rating", "stars", "--column rating=NAME, or give --ignore rating"),
        ("id,", "code,", "no column 'id'"),
        ("\nb,", "\nc,", "row 4, column 'id': 'c' is on row 3 too"),
        ("007", "4.00638E+12", "a spreadsheet has shortened"),
        ("1249.5", "dear", "row 2, column 'list_price'"),
    ],
)
def test_what_would_give_other_prices_than_the_quotes_is_refused(tmp_path, old, new, message):
    with pytest.raises(LogError, match=message):
        read(tmp_path, CLEAN.replace(old, new, 1))


def test_columns_can_be_named_left_out_or_given_once_for_all(tmp_path):
    found = read(
        tmp_path,
        "Code,Price,category,Ceiling price\na,5,audio,9\n",
        {"new": True},
        columns={"id": "code", "list_price": "Price"},
        ignore=["cost", "rating"],
    )
    assert found.products == [{"id": "a", "features": {"category": "audio"}, "list_price": 5}]
    assert "--column max_price=Ceiling price" in found.notes[0]


def both(tmp_path, text, **layout):
    """Ids, prices and costs, which `prices` and `reprice` must agree on; and the notes."""
    path = tmp_path / "c.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    found = read_catalogue(path, Features(), FileLayout(**layout), {})
    export = read_products(path, Features(), FileLayout(**layout), UTC)
    rows = [(p["id"], p["list_price"], p["cost"]) for p in found.products]
    assert rows == [(v.id, v.price, v.cost) for v in export.variants if v.price]
    return rows, " ".join(found.notes)


def refused(tmp_path, text, message, **layout):
    path = tmp_path / "c.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(LogError, match=message):
        read_catalogue(path, Features(), FileLayout(**layout), {})
    with pytest.raises(LogError, match=f"c.csv.*{message}"):
        read_products(path, Features(), FileLayout(**layout), UTC)


HEAD = "id,list_price,cost\n"


@pytest.mark.parametrize(
    "form", ["{} AED", "KRW {}", "{} TRY", "{}円", "Rs. {}", "RM{}", "Rp {}", "{} Ft", "{} lei"]
)
def test_an_amount_may_be_in_any_currency(tmp_path, form):
    text = f"{HEAD}a,{form.format(85)},{form.format(40)}\n"
    assert both(tmp_path, text)[0] == [("a", 85, 40)]


def test_a_point_before_three_digits_is_never_guessed_at(tmp_path):
    pesos = f"{HEAD}a,$790,$300\nb,$15.490,$8.200\n"
    refused(tmp_path, pesos, "row 3.*could be 15.49 or 15490.*--decimal")
    assert both(tmp_path, pesos, decimal=",")[0][1] == ("b", 15490, 8200)
    assert both(tmp_path, f"{HEAD}a,6.500,0.750\n")[0] == [("a", 6.5, 0.75)]
    assert both(tmp_path, f"{HEAD}a,6.500 KWD,2.750 KWD\n")[0] == [("a", 6.5, 2.75)]
    assert both(tmp_path, f"{HEAD}a,6 EUR,2 €\n")[0] == [("a", 6, 2)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,30 GBP,9 USD", "column 'cost'.*another currency"),
        ("a,€30,$9", "column 'cost'.*another currency"),
        ("a,30,45%", "column 'cost'.*percentage"),
        ("a,30 pcs,9", "not a number"),
        ("a,30,-9", "row 2, column 'cost'.*negative"),
        *((f"{key},30,9", "shortened") for key in ("7E+12", "7.02e+12", "1.23456789012346e+17")),
    ],
)
def test_an_amount_or_an_id_that_is_not_what_it_seems_is_refused(tmp_path, row, message):
    refused(tmp_path, HEAD + row, message)


def test_a_workbooks_id_is_read_as_it_is_shown(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["id", "list_price", "cost"])
    book.active.append([52, 30, 9])
    book.active["A2"].number_format = "0000"
    book.save(tmp_path / "c.xlsx")
    assert both(tmp_path, (tmp_path / "c.xlsx").read_bytes())[0] == [("0052", 30, 9)]


def test_an_id_may_have_parts_and_no_other_role_may(tmp_path):
    text = "style,size,list_price,cost\ncap,S,9,4\ncap,L,9,4\n"
    rows, _ = both(tmp_path, text, columns={"id": ["style", "size"]})
    assert [row[0] for row in rows] == ["cap / S", "cap / L"]
    refused(tmp_path, text, "names cost 2 times", columns={"id": "size", "cost": ["cost", "style"]})


def test_totals_and_rows_with_no_price_are_left_out_and_named(tmp_path):
    rows, notes = both(tmp_path, f"{HEAD}cap,,\nTotal,3,1\nb,9,4\nhat,,\nGrand total,12,5\n")
    assert rows == [("Total", 3, 1), ("b", 9, 4)]  # the first is a toothpaste
    assert "(no price): 2 rows (2, 5)" in notes
    assert "totals or remarks were left out: 6" in notes


def test_a_sale_price_is_pointed_out(tmp_path):
    rows, notes = both(tmp_path, "id,list_price,Sale price,cost\na,50,35,9\nb,8,,3\n")
    assert len(rows) == 2
    assert "sale_price is ignored on row 2" in notes


@pytest.mark.parametrize(
    ("names", "meant"),
    [
        ("Cost_price,Selling_price", "Selling_price"),
        ("sale_price,price", "price"),
        ("Purchase price,Shelf price", "Shelf price"),
        (
            ",".join(f"n{n}" for n in range(25)) + ",Variant Price",
            "Variant Price'.* and 7 more.*'?",
        ),
    ],
)
def test_the_price_column_that_is_suggested_is_no_cost_and_no_sale_price(tmp_path, names, meant):
    with pytest.raises(LogError, match=f"did you mean '{meant}"):
        read(tmp_path, f"id,{names}\na,1,2\n")


def test_one_column_cannot_be_both_the_price_and_the_cost(tmp_path):
    refused(tmp_path, f"{HEAD}a,3,1", "both list_price and cost", columns={"list_price": "cost"})


def test_a_shops_export_is_priced_but_for_what_is_left_alone():
    path = Path(__file__).parents[2] / "examples/exports/shopify_products.csv"
    found = read_catalogue(path, Features(), FileLayout(), {})
    assert found.products[0] == {"id": "HARTEE-S", "features": {}, "list_price": 24.95, "cost": 9}
    assert len(found.products) == 32
    assert all(f"({why})" in " ".join(found.notes) for why in ("on sale", "draft", "gift card"))


def test_many_warnings_of_one_kind_hide_no_other(tmp_path):
    rows = "".join(f"h{n},10,4,hat{n},1\n" for n in range(12))
    found = read(
        tmp_path, f"id,list_price,cost,category,new\n{rows}z,3,15,audio,1\n", ignore=["rating"]
    )
    features = FEATURES.to_setting()
    pricer = LocalPricer(
        settings_from({"name": "shop", "policy": "nudge", "seed": 1, "features": features})
    )
    lists = PriceLists(pricer.decider)
    hats, loss = lists.prices(found.products, None, 1e9, found.summary)["warnings"]
    assert hats.startswith("row 2, category")
    assert "likewise 11 rows (3, 4," in hats
    assert loss.startswith("row 14")
    assert "below its cost" in loss
    capped = lists.prices(found.products, None, 1e9)["warnings"]
    assert len(capped) == 6
    assert any("below its cost" in warning for warning in capped)


@pytest.mark.parametrize("columns", [{}, {"arrival_id": "order"}, {"chosen": "qty"}])
def test_fit_says_at_once_that_orders_are_no_log_of_choices(tmp_path, columns):
    (tmp_path / "o.csv").write_text("order,product,price,qty\n7,a,5,1\n7,b,9,3\n8,a,4,1\n")
    with pytest.raises(LogError, match=r"list of orders.*offered and not bought"):
        read_log(tmp_path / "o.csv", FileLayout(columns))
