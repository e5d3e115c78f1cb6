"""Which of a log's columns plays which part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.events.canonical import MONEY_FIELDS
from stream_pricer.history.sheet import Column, Sheet, name_key
from stream_pricer.model.sets import Bools

IDS = ("arrival_id", "product_id")
REQUIRED = ("arrival_id", "price", "chosen")
ROLES = (*IDS, "price", "chosen", *MONEY_FIELDS, "available")
_PRODUCT_NAMES = {"product", "sku", "item", "itemid", "alt", "altid", "alternative", "option"}


@dataclass(frozen=True)
class FileLayout:
    """What a file cannot say for itself."""

    # By role, or by feature. An id may be made of several columns.
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    keep: Sequence[str] = ()  # features, whatever they look like
    no_purchase: Sequence[str] = ()  # products, or COLUMN=VALUE, that stand for buying nothing
    choices: Mapping[str, str] = field(default_factory=dict)  # the product that a code stands for
    product_appeal: bool = False
    trust_prices: bool = False
    dates: str | None = None  # "dmy" or "mdy", for dates such as 01/02/2027

    def names(self, role: str) -> list[str]:
        given = self.columns.get(role, role)
        return [given] if isinstance(given, str) else list(dict.fromkeys(given))


@dataclass(frozen=True)
class OfferTable:
    """A row for each product offered."""

    roles: dict[str, Column]
    features: dict[str, Column]  # those that the settings declare, or else every spare column

    def select(self, rows: Bools) -> "OfferTable":
        if rows.all():
            return self
        places = np.flatnonzero(rows).tolist()
        if not places:
            raise LogError("no product is left on offer in this log")
        roles, features = (
            {name: column.at(places) for name, column in part.items()}
            for part in (self.roles, self.features)
        )
        return OfferTable(roles, features)


def assign(
    sheet: Sheet, layout: FileLayout, declared: Sequence[str], notes: list[str]
) -> OfferTable:
    """A column that a flag gives to one role does not also play the role that it is named after."""
    owners: dict[str, str] = {}
    roles: dict[str, Column] = {}
    for role in filter(layout.columns.__contains__, ROLES):
        parts = _parts(sheet, role, layout.names(role))
        for part in parts:
            other = owners.setdefault(name_key(part.name), role)
            # A price may well be the list price, or its own bound.
            if other != role and (role not in MONEY_FIELDS or role == "cost"):
                raise LogError(f"--column gives {part.name!r} to both {other} and {role}")
        roles[role] = _joined(parts)
    for role in ROLES:
        kept = role in MONEY_FIELDS and name_key(role) in map(name_key, layout.keep)
        if role in roles or role == "available" or kept:
            continue
        if (key := name_key(role)) in owners and role in REQUIRED:
            raise LogError(f"{role!r} is taken for {owners[key]}; add --column {role}=NAME")
        if role in REQUIRED or (key in sheet.columns and key not in owners):
            roles[role] = sheet.column(role, _advice(role))
            owners[key] = role
    spare = {key: column for key, column in sheet.columns.items() if key not in owners}
    if "product_id" not in roles:
        roles["product_id"] = _products(roles["arrival_id"], spare, layout, notes=notes)
    features = {
        name: roles[name] if name in IDS else _joined(_parts(sheet, name, layout.names(name)))
        for name in declared
    }
    return OfferTable(roles, features or {column.name: column for column in spare.values()})


def _advice(role: str) -> str:
    if role not in ROLES:
        return f"The log needs every feature in the settings; `fit` takes --column {role}=NAME"
    more = {
        "arrival_id": ", once for each column that the id is made of",
        "price": ". If each product has a column, as in fare.bus and fare.rail, give what their "
        "names share",
    }
    return f"Name it with --column {role}=NAME{more.get(role, '')}"


def _parts(sheet: Sheet, role: str, names: list[str]) -> list[Column]:
    if role in IDS and len(names) == 1 and name_key(names[0]) not in sheet.columns:
        names = re.split("[+,]", names[0])
    if role not in IDS and len(names) > 1:
        raise LogError(f"--column names {role} {len(names)} times; only an id can have parts")
    return [sheet.column(name, _advice(role)) for name in names]


def _joined(parts: list[Column]) -> Column:
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        check_filled(part)
    ids = [" / ".join(row) for row in zip(*(part.cells for part in parts), strict=True)]
    return Column("+".join(part.name for part in parts), ids, parts[0].rows)


def check_filled(ids: Column) -> None:
    if "" in ids.cells:
        raise ids.error("", "is empty; remove any totals or notes below the data")


def _products(
    arrivals: Column, spare: dict[str, Column], layout: FileLayout, notes: list[str]
) -> Column:
    """A spare column that is plainly the id, which it takes; or else each row's place."""
    for key in sorted((_PRODUCT_NAMES & spare.keys()) - set(map(name_key, layout.keep))):
        if len(set(zip(arrivals.cells, spare[key].cells, strict=True))) == len(arrivals.cells):
            notes.append(f"Column {spare[key].name!r} was read as the product's id.")
            return spare.pop(key)
    notes.append(
        "There is no product_id, so products were numbered within each arrival. If a column "
        "names them, give it with --column product_id=NAME."
    )
    seen: dict[str, int] = {}
    places = []
    for arrival in map(str.casefold, arrivals.cells):
        seen[arrival] = seen.get(arrival, 0) + 1
        places.append(str(seen[arrival]))
    return Column("product_id", places, arrivals.rows)
