import csv
import gzip
import io
from collections import Counter
from datetime import UTC
from pathlib import Path

import pytest

from stream_pricer.errors import PricerError
from stream_pricer.events.products import read_product
from stream_pricer.exports.products import read_products
from stream_pricer.history.layout import FileLayout
from stream_pricer.settings.features import Features

EXAMPLES = Path(__file__).parents[2] / "examples/exports"
OLD = (
    "Handle,Title,Type,Option1 Name,Option1 Value,Option2 Name,Option2 Value,Variant SKU,"
    "Variant Inventory Tracker,Variant Inventory Qty,Variant Inventory Policy,Variant Price,"
    "Variant Compare At Price,Cost per item,Status,Image Src\n"
)
NEW = (
    "URL handle,Title,Type,Option1 name,Option1 value,Option2 name,Option2 value,SKU,"
    "Inventory tracker,Inventory quantity,Continue selling when out of stock,Price,"
    "Compare-at price,Cost per item,Status,Product image URL\n"
)
ROWS = """\
tee,=Tee; -Cafe\u0301,Tops,Size,S,Colour,Ro\u0308d,'007,shopify,4,deny,20.00,20.00,8,active,
tee,,,,M,,Ro\u0308d,twin,shopify,0,continue,20.0,,8,,
tee,,,,L,,Ro\u0308d,twin,,9,deny,15.00,20.00,8,,
tee,,,,,,,,,,,,,,,a.jpg
mug,Mug,,Title,Default Title,,,,shopify,-2,deny,9.50,,0.00,active,
"""


@pytest.fixture
def read(tmp_path):
    def read(data, features=None, **layout):
        path = tmp_path / "p.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_products(path, features or Features(), FileLayout(**layout), UTC)

    return read


def table(data, separator=","):
    return list(csv.reader(io.StringIO(data.decode(), newline=""), delimiter=separator))


def saved(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("header", [OLD, NEW])
def test_shopifys_variants_inherit_from_their_product(read, header):
    found = read(header + ROWS).variants
    assert [
        (v.id, v.family, v.category, v.price, v.cost, v.stock, v.left_alone) for v in found
    ] == [
        ("007", "tee", "Tops", 20, 8, 4, None),
        ("tee / M / Röd", "tee", "Tops", 20, 8, None, None),
        ("tee / L / Röd", "tee", "Tops", None, 8, None, "on sale"),
        ("mug", "mug", None, 9.5, None, -2, None),
    ]
    assert found[0].aliases == ("handle:tee / S / Röd", "sku:007")
    assert found[1].aliases == ("handle:tee / M / Röd",)


@pytest.mark.parametrize("header", [OLD, NEW])
def test_shopifys_import_has_every_variant_exactly_and_no_stock(read, header):
    export = read(header + ROWS)
    names = [header.split(",")[place] for place in (0, 1, 3, 4, 5, 6, 11, 14)]
    assert table(export.import_file({"007": 21.5, "mug": 9.5}, ["007"])) == [
        names,
        ["tee", "=Tee; -Cafe\u0301", "Size", "S", "Colour", "Ro\u0308d", "21.50", "active"],
        ["tee", "", "", "M", "", "Ro\u0308d", "20.0", ""],
        ["tee", "", "", "L", "", "Ro\u0308d", "15.00", ""],
    ]
    assert table(export.import_file({}, [])) == [names]


def test_a_spreadsheets_sorting_and_decimal_commas_do_not_reach_shopify(read):
    header, *rows = table((OLD + ROWS).encode())
    rows = [[cell.replace(".", ",") for cell in row] for row in reversed(rows)]
    export = read(saved([["My export"], header, *rows], ";").encode("utf-16"))
    written = table(export.import_file({"007": 1021.5}, ["007"]))[1:]
    assert [(row[3], row[6]) for row in written] == [
        ("S", "1021.50"),
        ("L", "15.00"),
        ("M", "20.00"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Option2 Value", "Other", "no column 'Option2 Value'"),
        ("=Tee; -Cafe\u0301", "", "row 2.*no row with a title"),
        (",M,", ",S,", "row 3.*on row 2 too"),
        (",M,", ",,", "row 3.*empty for a variant"),
        ("20.0,", "#VALUE!,", "row 3.*not a price"),
        ("50,,0.00,active,\n", "", "row 6 stops short"),
        ("a.jpg", '"a.jpg', "row 5.*quote left open"),
    ],
)
def test_a_shopify_export_whose_import_could_do_harm_is_refused(read, old, new, message):
    with pytest.raises(PricerError, match=f"p.csv.*{message}"):
        read((OLD + ROWS).replace(old, new))


def test_a_blank_price_keeps_its_whole_product_out_of_an_import(read):
    found = read(OLD + ROWS.replace("20.0,", ",")).variants
    assert [v.left_alone for v in found] == ["no price", "no price", "on sale", None]


def test_a_description_may_be_very_long_and_the_file_packed(read):
    text = OLD + ROWS.replace("a.jpg", '"' + "x\n" * 100_000 + '"')
    assert len(read(gzip.compress(text.encode())).variants) == 4


GERMAN = """ID,Typ,Artikelnummer,Name,Veröffentlicht,Vorrätig?,Lager,Angebotspreis,Regulärer Preis,\
Kategorien,Übergeordnetes Produkt,Meta: _wc_cog_cost
5,variable,hemd,Hemd,1,1,,,,"Neu, Mode > Hemden\\, kurz",,"7,5"
6,variation,,Hemd - S,1,1,parent,,"19,90",,hemd,
7,variation,h-m,Hemd - M,1,0,,"15,00","19,90",,id:5,8
8,"simple, virtual",kurs,Kurs,'-1,1,3,,40,Kurse,,
"""


def test_woocommerce_is_read_and_written_in_its_own_language_and_mark(read):
    export = read(GERMAN)
    assert [v[:1] + v[4:10] for v in export.variants] == [
        ("id:6", "id:5", "Mode > Hemden, kurz", 19.9, 7.5, None, None),
        ("h-m", "id:5", "Mode > Hemden, kurz", 19.9, 8, 0, "on sale"),
        ("kurs", "id:8", "Kurse", 40, None, 3, "draft"),
    ]
    assert table(export.import_file({"id:6": 21.9}, ["id:6"])) == [
        ["ID", "Typ", "Übergeordnetes Produkt", "Regulärer Preis"],
        ["6", "variation", "id:5", "21,90"],
        ["7", "variation", "id:5", "19,90"],
    ]
    # Here the comma may be the spreadsheet's, which a shop that uses points would drop.
    resaved = read(saved(table(GERMAN.encode()), ";"))
    assert [row[3] for row in table(resaved.import_file({}, ["h-m"]))[1:]] == ["19.90", "19.90"]


def test_a_whole_woocommerce_export_is_read_in_a_language_that_is_not_known(read):
    header, *rows = table((EXAMPLES / "woo_products.csv").read_bytes())
    foreign = [name if name in ("ID", "Cost of goods") else f"ö {name}" for name in header]
    assert read(saved([foreign, *rows])).variants == read(saved([header, *rows])).variants
    without_name = read(saved(row[:3] + row[4:] for row in [header, *rows]))
    assert {v.name for v in without_name.variants} == {None}


@pytest.mark.parametrize(("separator", "suffix"), [(",", ".csv"), ("\t", ".tsv")])
def test_a_merchant_feed_gets_a_supplemental_one(read, separator, suffix):
    export = read(saved(table((EXAMPLES / "merchant_feed.tsv").read_bytes(), "\t"), separator))
    assert (export.kind, export.currency, export.suffix) == ("Merchant feed", "USD", suffix)
    assert export.variants[0][4:8] == ("harbour-tee", "Clothing", 24.95, 9)
    written = export.import_file({"APR": 31, "TEATOW": 9.95}, ["APR"])
    assert table(written, separator) == [["id", "price"], ["APR", "31.00 USD"]]


def test_a_plain_file_gives_whole_product_messages_and_gets_every_price_back(read):
    features = Features.from_setting({"new": "bool"})
    export = read(
        "SKU;Price;Cost;Stock;min_price;sell_by;tax_rate;series;new\n"
        "007;12,50;5;3;10;31.03.2027;19%;x;yes\n=e\u0301;8;2;;;;;;no\nc;;;;;;;;\n",
        features,
    )
    first, second, third = export.variants
    assert first.fields == {
        "features": {"new": True},
        "min_price": 10,
        "tax_rate": 0.19,
        "sell_by": 1806451200,
        "series": "x",
    }
    assert read_product({"id": second.id, **second.fields}, features, 0)["min_price"] is None
    assert (first.stock, second.stock, third.left_alone) == (3, None, "no price")
    assert table(export.import_file({"007": 13}, [])) == [
        ["id", "price"],
        ["007", "13.00"],
        ["=e\u0301", "8"],
    ]


def test_order_lines_can_stand_in_for_the_products(read):
    lines = "".join(
        f"{n},a,Red mug,1,2026-03-0{n},{price}\n" for n, price in enumerate((4, 5, 5), 1)
    )
    export = read("InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice\n" + lines)
    assert [(v.id, v.name, v.price) for v in export.variants] == [("a", "Red mug", 5)]
    assert "median" in export.notes[0]


def test_the_shopify_example_has_each_reason_to_be_left_alone(read):
    export = read((EXAMPLES / "shopify_products.csv").read_bytes())
    reasons = Counter(variant.left_alone for variant in export.variants)
    assert reasons == {None: 32, "draft": 3, "gift card": 2, "on sale": 1}
