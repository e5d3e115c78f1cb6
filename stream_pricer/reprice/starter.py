"""The settings that a shop starts with, taken from its own prices."""

import os
import tomllib
from collections.abc import Sequence

import numpy as np

from stream_pricer.exports.products import ProductExport
from stream_pricer.settings import Settings, settings_from
from stream_pricer.settings.load import from_environment

_LIKE_MOST = 0.5  # of the prices, for an ending to be the shop's habit
_ROUND = 0.8  # likewise for a step of over 1, which a few round prices would suggest by chance
# Steps in cents, each with the most that it may be of the median price. Tests are of about 7%.
_STEPS = (
    *((step, 0.05) for step in (100_000, 10_000, 1_000, 500)),
    *((step, 0.1) for step in (100, 50, 10, 5)),
)
_TEXT = """\
# Change these as you like. A line that starts with # is a note, and has no effect.
name = "shop"
policy = "nudge"

[prices]
# Prices are the ending plus a whole number of steps, as most of yours are.
step = {step:g}
ending = {ending:g}
# The furthest that a price goes from your own, and in one change: 0.2 is 20%.
band = 0.2
max_move = 0.15
# The share of your groups that stays at your own prices at any time, as a check.
holdout = 0.1
# The tax that your prices include, as 0.2 for 20%. Your costs are taken to be without tax.
tax_rate = {tax_rate:g}
# Where your days begin and end.
# timezone = "Europe/London"

[season]
# The last day for selling your stock, and what is left is then worth, as a share of its price.
# end = 2027-03-31
# salvage = 0.15
# Or the same for some groups alone.
# groups = {{ Coats = {{ end = 2027-02-28, salvage = 0.2 }} }}
"""


def ladder_of(prices: Sequence[float]) -> tuple[float, float]:
    """The step and the ending that most of the prices have, if that leaves room for tests."""
    cents = np.rint(100 * np.array([price for price in prices if price > 0])).astype(np.int64)
    for step, most in _STEPS if len(cents) else ():
        endings, counts = np.unique(cents % step, return_counts=True)
        usual = counts.max() >= (_ROUND if step > 100 else _LIKE_MOST) * len(cents)
        plain = step <= 100 or not endings[counts.argmax()] % 100
        if usual and plain and step <= most * np.median(cents):
            return step / 100, int(endings[counts.argmax()]) / 100
    return 0.01, 0.0


def starter_for(products: ProductExport, tax_rate: float = 0) -> tuple[str, Settings]:
    """The text of a settings file, and what it says."""
    variants = products.variants
    step, ending = ladder_of([one.price for one in variants if one.price and not one.left_alone])
    text = _TEXT.format(step=step, ending=ending, tax_rate=tax_rate)
    return text, settings_from(tomllib.loads(text), from_environment(os.environ))
