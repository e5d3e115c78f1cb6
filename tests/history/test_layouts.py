import sys

import openpyxl
import pytest

from tests.history.logs import (
    CHOSEN,
    LOG,
    PRICE,
    PRODUCTS,
    adding,
    arrivals_of,
    changing,
    figures,
    said,
    same_as,
)


def wide(spell="{}.{}".format, picks=PRODUCTS, nothing="", chosen="choice"):
    header = [spell(stem, name) for stem in ("price", "size") for name in PRODUCTS]
    rows = [[*header, chosen]]
    for offers in arrivals_of(LOG):
        pick = next((picks[k] for k, row in enumerate(offers) if row[CHOSEN]), nothing)
        rows.append([*(row[column] for column in (PRICE, 4) for row in offers), pick])
    return rows


def with_way_out(name, price, always=True):
    rows = [LOG[0]]
    for offers in arrivals_of(LOG):
        left = not any(row[CHOSEN] for row in offers)
        rows += offers + [[offers[0][0], name, price, int(left), ""]] * (always or left)
    return rows


def numbered(stem, name):
    return f"{stem}{PRODUCTS.index(name) + 1}"


def columns(*pairs):
    return [word for pair in pairs for word in ("--column", pair)]


TWO_PARTS = [["person", "task", *LOG[0][1:]]]
TWO_PARTS += [[*divmod(k // 3, 12), *row[1:]] for k, row in enumerate(LOG[1:])]
PICKS = {row[0]: row[1] for row in LOG[1:] if row[CHOSEN]}
MARKED = [[*wide()[0][:-1], *(f"chosen_{name}" for name in PRODUCTS)]]
MARKED += [[*row[:-1], *(int(row[-1] == name) for name in PRODUCTS)] for row in wide()[1:]]
CODES = ["--choice", "1=red", "--choice", "2=blue", "--choice", "3=green", "--no-purchase", "0"]
LAYOUTS = {
    "an id in two flags": (TWO_PARTS, columns("arrival_id=person", "arrival_id=task")),
    "an id in one flag": (TWO_PARTS, columns("arrival_id=person+task")),
    "no product id": ([[row[0], *row[2:]] for row in LOG], []),
    "the id as alt": (changing(1, {1: "alt"}), []),
    "a price named cost": (changing(PRICE, {1: "cost"}), columns("price=cost")),
    "a price named max_price": (changing(PRICE, {1: "max_price"}), columns("price=max_price")),
    "chosen names the product": (
        changing(CHOSEN, {n: PICKS.get(row[0], "") for n, row in enumerate(LOG[1:], 2)}),
        [],
    ),
    "a row for none": (with_way_out("None", 0), []),
    "a row for none at 0E-02": (with_way_out("none", "0E-02"), []),
    "a row for none when it is chosen": (with_way_out("no purchase", "", always=False), []),
    "a row for none by another name": (with_way_out("skip", "0.00"), ["--no-purchase", "skip"]),
    "a row for none by its price": (with_way_out("skip", 0), ["--no-purchase", "price=0"]),
    "price.red": (wide(), []),
    "Red Price": (wide(lambda stem, name: f"{name.title()} {stem}", nothing="none"), []),
    "price1": (wide(numbered, ["choice1", "choice2", "choice3"]), []),
    "pred": (wide(lambda stem, name: stem[0] + name), columns("price=p")),
    "a choice by any name": (wide(chosen="pick"), []),
    "one price column named": (wide(), columns("price=price.red", "product_id=choice")),
    "every price column named": (wide(), columns(*(f"price=price.{p}" for p in PRODUCTS))),
    "coded choices": (wide(picks=(1, 2, 3), nothing=0), CODES),
    "a mark for each product": (MARKED, []),
    "the price paid": (
        adding("paid", lambda _, row: row[PRODUCTS.index(row[-1])] if row[-1] else 0, wide()),
        [],
    ),
    "a title above": ([["Sales by visit"], [], *wide(chosen="pick")], []),
}


def saved(path, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(("rows", "flags"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_log_in_another_layout_fits_as_the_clean_one(fit, rows, flags):
    assert figures(fit(rows, *flags)) == same_as(fit(LOG))


@pytest.mark.parametrize("name", ["an id in two flags", "a row for none", "a title above"])
def test_a_workbook_fits_as_the_clean_file(fit, tmp_path, name):
    rows, flags = LAYOUTS[name]
    book = saved(tmp_path / "log.xlsx", About=[["Exported on Monday"]], Empty=[], Sales=rows)
    assert figures(fit(book, *flags)) == same_as(fit(LOG))


def test_a_workbooks_numbers_are_never_taken_for_thousands(fit, tmp_path):
    rows = changing(PRICE, {n: row[PRICE] + 0.125 for n, row in enumerate(LOG[1:], 2)})
    book = saved(tmp_path / "log.xlsx", Sales=adding("maker", lambda *_: "Ash, Elm", rows))
    assert figures(fit(book)) == same_as(fit(rows))


def test_a_workbook_with_two_logs_or_no_reader_or_a_fault_says_so(fit, tmp_path, monkeypatch):
    book = saved(tmp_path / "log.xlsx", May=LOG[:31], June=changing(PRICE, {5: "free"}, LOG[:31]))
    assert "['May', 'June']" in fit(book)
    assert "row 5, column 'price': 'free'" in fit(book, "--sheet", "june")
    assert "no sheet 'July'" in fit(book, "--sheet", "July")
    book.write_bytes(book.read_bytes()[:-10])
    assert "cannot read the workbook" in fit(book)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install 'stream-pricer[xlsx]'" in fit(book)


def test_a_product_with_no_price_or_marked_unavailable_was_not_on_offer(fit):
    gone = {k for k, row in enumerate(LOG[1:]) if k % 6 == 0 and not row[CHOSEN]}
    clean = fit([LOG[0], *(row for k, row in enumerate(LOG[1:]) if k not in gone)])
    result = fit(changing(0, {k // 3 + 2: "NA" for k in gone}, wide()))
    assert figures(result) == same_as(clean)
    assert f"not to be on offer: {len(gone)} of 720 prices" in said(result)
    marked = adding("stocked", lambda k, _: int(k not in gone))
    assert figures(fit(marked, *columns("available=stocked"))) == same_as(clean)


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        (TWO_PARTS, columns("arrival_id=person"), "arrival_id=person --column arrival_id=task"),
        (with_way_out("skip", 0), [], "--no-purchase 'skip'"),
        (with_way_out("skip", 0), ["--conversion-rate", 0.4], "--no-purchase 'skip'"),
        (wide(lambda stem, name: f"{stem[:2]}_{name}"), [], "--column price=pr or"),
        (wide(picks=(1, 2, 3)), [], "=PRODUCT, or that nothing was bought with --no-purchase"),
        (wide(picks=(1, 2, 3), chosen="y"), [], "--column chosen=NAME"),
        (changing(1, {4: "cheap"}, wide()), [], "row 4, column 'price.blue': 'cheap' is not"),
        (changing(1, {4: "#REF!"}, wide()), [], "row 4, column 'price.blue': has no value"),
        (LOG, columns("chosen=chosen", "chosen=size"), "only an id can have parts"),
        (LOG, columns("price=size", "cost=size"), "to both price and cost"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unclear_layout_is_named_with_the_flag_that_settles_it(fit, rows, flags, message):
    assert message in fit(rows, *flags)


def test_a_column_named_cost_can_be_a_feature(fit):
    result = fit(changing(4, {1: "cost"}), "--keep", "cost")
    assert (figures(result), said(result)) == (same_as(fit(LOG)), "")
