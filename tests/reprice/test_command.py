"""`stream-pricer reprice`, on the example exports."""

import csv
import json
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import pytest

from stream_pricer.cli.main import main
from stream_pricer.exports.products import Variant
from stream_pricer.reprice.groups import grouped
from stream_pricer.reprice.starter import ladder_of
from stream_pricer.settings import load_settings
from stream_pricer.standalone.pricer import read_data

EXAMPLES = Path(__file__).parents[2] / "examples" / "exports"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(*flags, day=20, products="shopify_products.csv", orders="shopify_orders.csv", code=0):
        files = ["--products", products, *(["--orders", orders] if orders else [])]
        now = ["--now", f"2026-12-{day}T09:00"]
        assert main(["reprice", *files, "--output", "prices.csv", *now, *flags]) == code
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in flags else " ".join("".join(printed).split())

    return run


def rows_of(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def save(rows, name="shopify_products.csv"):
    with open(name, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def import_into_shopify():
    def key(row):
        return row["Handle"], *(row.get(f"Option{n} Value", "") for n in (1, 2, 3))

    new = {key(row): row["Variant Price"] for row in rows_of("prices.csv")}
    rows = rows_of("shopify_products.csv")
    save([row | {"Variant Price": new.get(key(row), row["Variant Price"])} for row in rows])


def test_the_first_run_writes_settings_and_says_what_it_read_changed_and_left(run):
    said = run()
    assert "25 products with 38 variants" in said
    assert "3 drafts, 2 gift cards, 1 on sale, 1 without a cost" in said
    assert "Next import prices.csv. In Shopify" in said
    settings = tomllib.loads(Path("pricer.toml").read_text())
    assert (settings["policy"], settings["prices"]["ending"]) == ("nudge", 0.95)
    status = run("--json")
    assert status["gain"]["share"] is None and status["changed"] > 10
    assert isinstance(status["warnings"], list)


def test_list_prices_come_back_whole_after_imports_and_a_change_of_every_sku(run):
    listed = [row["Variant Price"] for row in rows_of("shopify_products.csv")]
    run()
    import_into_shopify()
    rows = rows_of("shopify_products.csv")
    assert [row["Variant Price"] for row in rows] != listed
    save([row | {"Variant SKU": row["Variant SKU"] and f"N{row['Variant SKU']}"} for row in rows])
    assert "you changed" not in run(day=21, orders=None)
    import_into_shopify()
    run("--restore-list-prices", day=22, orders=None)
    import_into_shopify()
    assert [row["Variant Price"] for row in rows_of("shopify_products.csv")] == listed


def test_nothing_of_a_customer_is_stored(run):
    run()
    _, contents = read_data(Path("shop.data"), load_settings("pricer.toml"))
    stored = b"".join(contents.archive.table.values()).decode()
    assert rows_of("shopify_products.csv")[0]["Variant SKU"] in stored
    private = ("Email", "Billing Name", "Shipping Name", "Shipping Street")
    cells = {
        row[name] for row in rows_of("shopify_orders.csv") for name in private if row.get(name)
    }
    assert cells and not [cell for cell in cells if cell in stored]


@pytest.mark.parametrize(
    ("products", "orders"),
    [
        ("woo_products.csv", "woo_orders.json"),
        ("merchant_feed.tsv", None),
        ("plain_products.csv", "plain_orders.csv"),
    ],
)
def test_each_other_kind_is_priced_with_no_flags(run, products, orders):
    status = run("--json", products=products, orders=orders)
    assert status["changed"] and bool(status["totals"]["units"]) == bool(orders)


def test_the_columns_of_both_plain_files_can_be_named(run):
    products, orders = rows_of("plain_products.csv"), rows_of("plain_orders.csv")
    save([{"Zz": row.pop("id")} | row for row in products], "p.csv")
    save([{"Yy": row.pop("product_id")} | row for row in orders], "o.csv")
    named = "--column", "id=Zz", "--column", "product_id=Yy"
    status = run("--json", *named, products="p.csv", orders="o.csv")
    assert status["changed"] and status["totals"]["profit"] > 0


def test_bad_input_is_named_and_changes_nothing(run):
    swapped = {"products": "shopify_orders.csv", "orders": "shopify_products.csv"}
    assert "wrong way round" in run(**swapped, code=2)
    assert "no list prices are known" in run("--restore-list-prices", code=2)
    assert "wrong way round" in run(orders="shopify_products.csv", code=2)
    assert not [name for name in ("pricer.toml", "prices.csv", "shop.data") if Path(name).exists()]
    plain = {"products": "plain_products.csv", "orders": "plain_orders.csv"}
    before = run("--json", **plain), Path("prices.csv").read_bytes()
    rows = rows_of("plain_products.csv")
    save([row | {"min_price": "9e14" if n == 2 else ""} for n, row in enumerate(rows)], "bad.csv")
    assert "bad.csv, row 4" in run(day=27, products="bad.csv", orders=None, code=2)
    assert Path("prices.csv").read_bytes() == before[1]
    assert run("--json", **plain)["catalogue"] == before[0]["catalogue"]
    assert "the roles are" in run("--column", "prize=price", **plain, code=2)
    assert "is a file that is read" in run(products="prices.csv", code=2)


def test_a_lost_data_folder_is_noticed_by_the_file_that_it_left(run):
    assert "no earlier run" not in run()
    shutil.rmtree("shop.data")
    assert "prices.csv was there already, but shop.data knows of no earlier run" in run(day=21)


def test_a_pause_says_that_it_needs_an_import(run, capsys):
    run()
    assert main(["pause"]) == 0
    assert "until you run `reprice` and import" in capsys.readouterr().err


def test_with_no_orders_it_asks_for_them_and_owns_that_the_imports_time_is_a_guess(run):
    assert "none were given" in run(orders=None)
    import_into_shopify()
    assert "That is a guess" in run(day=23, orders=None)


def test_reset_leaves_a_folders_shop_and_any_broker_alone(run, capsys):
    run()
    assert main(["reset", "--yes"]) == 2
    assert "reset is for Kafka" in capsys.readouterr().err


def test_with_nearly_no_costs_it_says_where_they_go(run):
    save([row | {"Cost per item": ""} for row in rows_of("shopify_products.csv")])
    status = run("--json")
    assert status["changed"] == 0
    assert any('fill in "Cost per item"' in warning for warning in status["warnings"])


@pytest.mark.parametrize(
    ("prices", "ladder"),
    [
        ([12.99, 24.99, 39.99, 15], (1, 0.99)),
        ([2.49, 5.99, 7.49, 6.99], (0.5, 0.49)),
        ([45, 62, 120], (1, 0)),
        ([1980, 2980, 4980], (100, 80)),
        ([12.34, 23.47, 31.08], (0.01, 0)),
    ],
)
def test_the_starters_ladder_is_the_shops_habit(prices, ladder):
    assert ladder_of(prices) == ladder


def test_small_categories_join_their_parent_or_the_rest_and_then_stay_put():
    sizes = {"Tops > Tees": 5, "Tops > Vests": 2, "Tops > Polos": 1, "Hats": 2, "Bags": 4, None: 1}
    variants = [
        Variant(f"{name}{n}", (), 0, None, None, name, 9, 4, None, None, {})
        for name, size in sizes.items()
        for n in range(size)
    ]
    groups = grouped(variants, Counter(), {})
    wanted = ["Tops > Tees", "Tops", "Tops", "Other", "Bags", "Other"]
    assert [groups[name or ""] for name in sizes] == wanted
    assert grouped(variants, Counter({"Hats0": 500}), groups) == groups
