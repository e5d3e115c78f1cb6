import csv
import io

import pytest

from stream_pricer import LocalPricer
from stream_pricer.learning import rollups
from stream_pricer.reporting import earnings
from stream_pricer.reporting.spreadsheet import as_text, csv_bytes, from_text
from stream_pricer.simulation.shops import hotel
from tests.support.store import DAY, Clock, Store, item, shop_settings


def test_days_and_products_add_up_to_the_totals_and_an_idle_day_is_blank():
    store = Store(hotel(0), prices={"holdout": 0.3}).trade(4_000, per_day=2_000)
    store.clock.now += DAY
    totals = store.trade(6_000, per_day=2_000).pricer.status()["totals"]
    learner = store.pricer.engine.learner
    whole = earnings.earnings(learner)
    assert [day["arrivals"] for day in whole["days"]] == [2_000, 2_000, None, 2_000, 2_000, 2_000]
    rows = list(learner.ledger.rollups.products.items.items())
    page = earnings.products(rows, search="", sort="profit", descending=True, count=999)["products"]
    for name, total in totals.items():
        assert (whole[name], sum(row[name] for row in page)) == pytest.approx((total, total))
    assert [row["profit"] for row in page] == sorted((row["profit"] for row in page), reverse=True)
    found = earnings.products(rows, search=" CITY-1", sort="id", descending=False, count=2)
    assert (found["matching"], [row["id"] for row in found["products"]]) == (
        11,
        ["city-1", "city-10"],
    )
    last = earnings.earnings(learner, first=20_004)
    assert last["arrivals"] == 4_000
    assert last["profit"] == pytest.approx(sum(day["profit"] for day in whole["days"][-2:]))
    sides = (whole["holdout"][f"{side}_outcomes"] for side in ("priced", "holdout"))
    assert sum(sides) == pytest.approx(8_000, abs=2_000) and last["holdout"]["profit"] is None


def test_the_products_quoted_longest_ago_make_room(monkeypatch):
    monkeypatch.setattr(rollups, "MOST_PRODUCTS", 3)
    clock = Clock()
    pricer = LocalPricer(shop_settings(), clock)
    for number, name in enumerate("abcad"):
        pricer.quote([{"id": number, "products": [item(name)]}])
        clock.now += DAY
    assert list(pricer.engine.learner.ledger.rollups.products.items) == ["c", "a", "d"]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((text, text) for text in ("amp-9", "Größe 7", "42", "a,b", "pe-1x")),
        *(
            (text, f'="{text}"')
            for text in ("007", "4006381333931", "1e5", "3-4", "1/2", "MARCH1", "1.50", "TRUE")
        ),
        *((text, f"'{text}") for text in ("=1+1", "+x", "-2", "@SUM(A1)")),
    ],
)
def test_an_id_stays_text_in_a_spreadsheet_and_can_be_read_back(text, cell):
    assert (as_text(text), from_text(cell)) == (cell, text)


@pytest.mark.parametrize("semicolons", [False, True])
@pytest.mark.parametrize("text", ["a;=1+1;", "a,=1+1,", 'a; "@x', "#a\t-2", "a\n+1", "a;'=1,'=2"])
def test_no_formula_appears_whichever_separator_a_spreadsheet_splits_on(text, semicolons):
    own = ";" if semicolons else ","
    row = {"price": 2.5, "id": text}
    data = csv_bytes(list(row), [row], semicolons=semicolons).decode()
    for separator in ",;\t":
        for cells in csv.reader(io.StringIO(data, newline=""), delimiter=separator):
            starts = {cell.strip()[:1] for cell in cells if not cell.startswith('="#a')}
            assert not starts & {*"=+-@"}, cells
    written = list(csv.reader(io.StringIO(data, newline=""), delimiter=own))[1][1]
    assert from_text(written) == text


def test_csv_is_marked_as_utf8_where_that_matters_and_can_have_decimal_commas():
    rows = [{"id": "é;\n", "price": 0.1 + 0.2, "rule": None}]
    data = csv_bytes(list(rows[0]), rows, semicolons=True)
    assert data.startswith(b"\xef\xbb\xbf")
    read = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), delimiter=";")
    assert list(read) == [["id", "price", "rule"], ["é;\n", "0,3", ""]]
    assert csv_bytes(["id"], [{"id": "007"}], plain=True) == b"id\r\n007\r\n"
