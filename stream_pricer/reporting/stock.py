"""What will become of dated stock."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stream_pricer.catalogue.products import Product
from stream_pricer.catalogue.trade import Trade
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.model.stock.steering import STOCK
from stream_pricer.pricing.assortment import STEERED


class Outlook(NamedTuple):
    """Arrays are (m,), with NaN for what is not known or is not dated stock."""

    unit_worth: Floats
    expected_left: Floats
    sells_out: Floats  # in Unix seconds, if that is well before its date


def stock_of(products: Iterable[Product]) -> Floats:
    return np.array([product.left for product in products], np.float64)


def outlook(trade: Trade, rows: Ints, left: Floats, now: float) -> Outlook:
    """As the period opened. Once its date has passed, what is left is known."""
    found = np.full((len(Outlook._fields), len(rows)), np.nan)
    if len(dated := np.flatnonzero(trade.assortment.numbers[rows, STEERED])):
        left = left[dated].clip(0)
        stock, sales, worth, end = trade.assortment.steering[rows[dated], STOCK:].T
        expected = np.where(stock > 0, np.minimum((stock - sales).clip(0).round(1), left), np.nan)
        over = (left == 0) | (now >= trade.families.dated.sell_by[rows[dated]])
        found[:, dated] = np.where(
            over, [left * np.nan, left, left * np.nan], [worth, expected, end]
        )
    return Outlook(*found)
