"""`prices` and `report`: the two commands that write CSV."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from stream_pricer.cli.deployed import Deployed
from stream_pricer.cli.flags import columns_by_role
from stream_pricer.cli.hosts import on_shop, settings_here
from stream_pricer.cli.output import print_json
from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.values import as_object, parse
from stream_pricer.exports.catalogue import read_catalogue
from stream_pricer.history.sales_log import FileLayout
from stream_pricer.logs import printable
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.price_list import PriceLists
from stream_pricer.reporting import tables
from stream_pricer.reporting.spreadsheet import csv_bytes
from stream_pricer.stored.archive import write_whole

_PRICE_COLUMNS = ("id", "list_price", "price", "valid_until", "valid_until_utc")


def prices(options: Namespace) -> None:
    layout = FileLayout(
        columns=columns_by_role(options),
        ignore=options.ignore,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    context = as_object(parse(options.context.encode()), "--context") if options.context else {}
    catalogue = read_catalogue(Path(options.file), settings_here(options).features, layout, context)

    async def settled(shop: Deployed) -> tuple[Decider, float]:
        now = time.time()
        return await shop.decider(agreeing=now), now

    decider, now = on_shop(options, settled)
    try:
        result = PriceLists(decider).prices(
            catalogue.products, context or None, now, summary=catalogue.summary
        )
    except Rejected as error:
        raise PricerError(catalogue.by_row(error.reason)) from None
    for note in (*catalogue.notes, *result.get("warnings", ())):
        print(f"Warning: {printable(note)}", file=sys.stderr)
    if options.json:
        print_json(result)
        return
    until = datetime.fromtimestamp(result["valid_until"], UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    shared = {"valid_until": result["valid_until"], "valid_until_utc": until}
    rows = (
        product | shared | {"price": result["prices"][product["id"]]}
        for product in catalogue.products
    )
    _write(_PRICE_COLUMNS, rows, options)


def report(options: Namespace) -> None:
    rows = tables.table(
        on_shop(options, lambda shop: shop.figures()),
        options.by,
        time.time(),
        first=options.first,
        last=options.last,
        product=options.product,
    )
    columns = tables.COLUMNS[options.by]
    if options.json:
        print_json(rows)
    else:
        _write(columns, rows, options)


def _write(
    columns: Sequence[str], rows: Iterable[Mapping[str, object]], options: Namespace
) -> None:
    data = csv_bytes(columns, rows, semicolons=options.semicolons, plain=options.plain)
    if options.output:
        write_whole(Path(options.output), data, replace=options.force)
    else:
        sys.stdout.buffer.write(data)
