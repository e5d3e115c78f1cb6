"""A sales log, in whatever layout, as samples and the features that describe them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stream_pricer.errors import LogError, suggestion
from stream_pricer.events.canonical import MONEY_FIELDS
from stream_pricer.history import cells, feature_columns, odd_prices, offers, wide
from stream_pricer.history.layout import ROLES, FileLayout, OfferTable, assign
from stream_pricer.history.order_lines import HEADINGS
from stream_pricer.history.sheet import Column, Sheet, name_key, read_sheet
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Bools, Floats, Sets
from stream_pricer.settings.features import Features

__all__ = ["PRODUCT_FEATURE", "FileLayout", "SalesLog", "read_log"]

PRODUCT_FEATURE = "product_id"
_MOST_PRODUCTS = 500  # that can each have an appeal: half of the columns allowed


@dataclass(frozen=True)
class SalesLog:
    """Arrivals are sorted by id, and products within them, so the file's order does not matter."""

    features: Features
    samples: Samples
    product_ids: list[str]  # (m,)
    money: dict[str, Floats]  # (m,) for each of MONEY_FIELDS, NaN where it is not given
    notes: list[str]


def read_log(
    path: str | Path,
    layout: FileLayout | None = None,
    features: Features | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> SalesLog:
    """With no `features`, every column that has no other role becomes one, but for bookkeeping."""
    layout = layout or FileLayout()
    declared = [feature.name for feature in features.named] if features else []
    for role in layout.columns.keys() - {*ROLES, *declared}:
        raise LogError(f"--column {role}=…: the roles are {', '.join([*ROLES, *declared])}")
    expected = [name for role in (*ROLES, *declared, "choice") for name in layout.names(role)]
    sheet = read_sheet(
        Path(path), (), layout.encoding, progress=progress, expected=expected, title=layout.sheet
    )

    progress("reading the columns")
    notes = list(sheet.notes)
    table = _table(sheet, layout, declared, notes=notes)
    mark = layout.decimal or _decimal_mark(table, sheet.separator)
    bought = cells.truths(table.roles["chosen"])
    offered = offers.grouped(table, bought)
    if features is None:
        keep = set(map(name_key, layout.keep))
        spare = feature_columns.without_bookkeeping(
            table.features, offered.arrival, keep, notes=notes
        )
        table = OfferTable(table.roles, spare)
    prices = _amounts(table.roles["price"], mark)
    money = {
        name: _amounts(table.roles[name], mark, np.nan)
        if name in table.roles
        else np.full(len(prices), np.nan)
        for name in MONEY_FIELDS
    }
    kept = np.ones(len(prices), dtype=bool)
    if not layout.trust_prices:
        kept, money = _checked(table, offered, prices, money=money, bought=bought, notes=notes)
    if layout.product_appeal and features is None:
        kept &= _sold(offered, bought & kept, notes)

    rows = np.flatnonzero(kept)
    features, x = _features(table.select(kept), features, layout, mark=mark, notes=notes)
    order = np.lexsort((offered.product[rows], offered.arrival[rows]))
    rows = rows[order]
    sets = Sets(np.unique(offered.arrival[rows], return_counts=True)[1])
    chosen = sets.max(np.where(bought[rows], sets.places(), NO_PURCHASE))
    return SalesLog(
        features,
        samples=Samples(x[order], prices[rows], sets, chosen=chosen),
        product_ids=[offered.product_ids[row] for row in rows.tolist()],
        money={name: amounts[rows] for name, amounts in money.items()},
        notes=notes,
    )


def _table(
    sheet: Sheet, layout: FileLayout, declared: Sequence[str], notes: list[str]
) -> OfferTable:
    """A flag may name a column of the file, or a stem that its products' columns share."""
    known = set(sheet.columns)
    ignored = set(map(name_key, layout.ignore))
    needed = {name_key(n) for role in (*layout.columns, *declared) for n in layout.names(role)}

    def spare(whole: Sheet) -> Sheet:
        unwanted = ignored - needed
        return replace(whole, columns={k: c for k, c in whole.columns.items() if k not in unwanted})

    if turned := wide.stacked(spare(sheet), layout, notes):
        sheet, layout = turned
        ignored -= known & set(map(name_key, ROLES[:4]))
        known |= sheet.columns.keys()
    _refuse_order_lines(sheet, layout)
    for flag, names in (("--ignore", layout.ignore), ("--keep", layout.keep)):
        for name in names:
            if name_key(name) not in known - needed:
                raise LogError(f"{flag} {name!r}: no such spare column{suggestion(name, known)}")
    table = offers.with_choices(assign(spare(sheet), layout, declared, notes=notes), layout)
    return offers.without_no_purchase_rows(offers.on_offer(table), layout, notes)


def _refuse_order_lines(sheet: Sheet, layout: FileLayout) -> None:
    """Every row of such a file was bought, so no flag could make it a log of choices."""
    units, orders = (
        [sheet.columns[key] for key in map(name_key, HEADINGS[role]) if key in sheet.columns]
        for role in ("quantity", "order_id")
    )
    chosen = sheet.columns.get(name_key(layout.names("chosen")[0]))
    if chosen is None and "chosen" not in layout.columns:
        is_orders = bool(units or orders) and not any(map(_says_no, units))
    else:
        is_orders = chosen is not None and chosen in units and not _says_no(chosen)
    if is_orders:
        raise LogError(
            "this looks like a list of orders, which cannot be fitted without the products that "
            "were offered and not bought. `reprice` learns from orders alone, and `simulate "
            "--orders` replays them. If a column does say which rows were bought, name it with "
            "--column chosen=NAME"
        )


def _says_no(column: Column) -> bool:
    return any(not cell or cells.truth_of(cell) is False for cell in set(column.cells))


def _decimal_mark(table: OfferTable, separator: str) -> str | None:
    amounts = (column for role, column in table.roles.items() if role != "arrival_id")
    columns = [*amounts, *table.features.values()]
    mark = cells.decimal_mark(filter(cells.looks_numeric, columns))
    if mark is None and separator == "," and not any("," in "".join(c.cells) for c in columns):
        return "."
    return mark


def _amounts(column: Column, mark: str | None, blank: float | None = None) -> Floats:
    amounts = cells.numbers(column, mark, blank)
    for place in np.flatnonzero(amounts < 0)[:1]:
        raise column.error_at(place, f"{column.cells[place]!r} is negative")
    return amounts


def _checked(
    table: OfferTable,
    offered: offers.Offers,
    prices: Floats,
    money: dict[str, Floats],
    bought: Bools,
    notes: list[str],
) -> tuple[Bools, dict[str, Floats]]:
    """The rows whose arrivals saw sound prices, and the other amounts with odd ones replaced."""
    features = table.features.values()
    mended = dict(money)
    far = odd_prices.odd_amounts(prices, offered.product, features)
    # Amounts that are far out together are those of a dearer or a cheaper thing.
    listed = (prices < 2 * money["list_price"]) & (money["list_price"] < 2 * prices)
    zeros = odd_prices.odd_zeros(prices, far.usual, offered.product, bought=bought)
    odd = replace(far, rows=far.rows & ~listed | zeros)
    kept = odd_prices.sound_rows(table.roles["price"], odd, offered, notes=notes)
    for name, amounts in money.items():
        odd = odd_prices.odd_amounts(amounts, offered.product, features)
        if (odd := replace(odd, rows=odd.rows & kept & ~far.rows)).rows.any():
            mended[name] = np.where(odd.rows, odd.usual, amounts)
            notes.append(
                f"Column {odd_prices.described(table.roles[name], odd, offered)}. The usual "
                "amount was used instead; --trust-prices takes the log as it is."
            )
    return kept, mended


def _sold(offered: offers.Offers, bought: Bools, notes: list[str]) -> Bools:
    """The rows of products that sold. The others' appeal is -∞, as if they were not on offer."""
    sold: Bools = (np.bincount(offered.product, bought) > 0)[offered.product] | ~bought.any()
    if unsold := sorted({offered.product_ids[row] for row in np.flatnonzero(~sold)}):
        notes.append(
            f"Nobody bought {cells.some(unsold)}, so there is no appeal to measure. They were "
            "left out of the fit and of the settings."
        )
    return sold


def _features(
    table: OfferTable,
    given: Features | None,
    layout: FileLayout,
    mark: str | None,
    notes: list[str],
) -> tuple[Features, Floats]:
    products = table.roles["product_id"]
    if given is not None:
        if layout.product_appeal and PRODUCT_FEATURE not in (f.name for f in given.named):
            raise LogError(
                f"--product-appeal cannot add to the features of --config; list the products "
                f'there, as {PRODUCT_FEATURE} = ["a", "b"] under [features]'
            )
        if not (given.named or given.plain):
            return given, np.ones((len(products.cells), 1))
        return given, feature_columns.declared(given, table.features, mark)
    keep = set(map(name_key, layout.keep))
    named, blocks = feature_columns.inferred(table.features.values(), mark, keep, notes=notes)
    if layout.product_appeal and (count := len(set(map(str.casefold, products.cells)))) > 1:
        if count > _MOST_PRODUCTS:
            raise LogError(
                f"--product-appeal takes up to {_MOST_PRODUCTS} products, and the log has "
                f"{count:,}; describe them by features instead"
            )
        named.append(feature_columns.category(PRODUCT_FEATURE, products, count))
        blocks.append(feature_columns.block(named[-1], products, mark))
    return Features(tuple(named)), np.hstack([np.ones((len(products.cells), 1)), *blocks])
