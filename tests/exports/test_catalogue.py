import pytest

from stream_pricer.errors import LogError
from stream_pricer.exports.catalogue import read_catalogue
from stream_pricer.history.sales_log import FileLayout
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
