"""Small logs drawn from a known logit, and ways to spoil them."""

import numpy as np
import pytest

PRODUCTS = ("red", "blue", "green")
PRICE, CHOSEN = 2, 3


def drawn(appeals=(1, 1, 1), ranges=((20, 100),) * 3, gamma=0.04, arrivals=240):
    """Header first. `size` adds 0.02 of appeal a unit."""
    rng, rows = np.random.default_rng(3), [["arrival_id", "product_id", "price", "chosen", "size"]]
    for number in range(arrivals):
        prices, sizes = rng.integers(*np.transpose(ranges)), rng.integers(10, 60, 3)
        utility = np.append(appeals + 0.02 * (sizes - 35) - gamma * prices, 0)
        pick = (utility + rng.gumbel(size=4)).argmax()
        rows += [
            [f"a{number}", name, int(prices[k]), int(pick == k), int(sizes[k])]
            for k, name in enumerate(PRODUCTS)
        ]
    return rows


LOG = drawn()


def adding(name, value, rows=LOG):
    """`value` is given the row's place among the data, and the row."""
    return [[*rows[0], name], *([*row, value(k, row)] for k, row in enumerate(rows[1:]))]


def changing(column, values, rows=LOG):
    """`values` is by row of the file, counted from 1."""
    return [
        [*row[:column], values.get(number, row[column]), *row[column + 1 :]]
        for number, row in enumerate(rows, 1)
    ]


def arrivals_of(rows):
    return [rows[start : start + 3] for start in range(1, len(rows), 3)]


def figures(result):
    assert isinstance(result, dict), result
    gain = result["gain"] or {}
    numbers = [result["arrivals"], result["rows"], result["log_likelihood"], *result["gamma"]]
    return [*numbers, *result["theta"], gain.get("relative"), *gain.get("price_range", ())]


def same_as(result):
    return pytest.approx(figures(result), rel=1e-4, abs=1e-7)


def said(result):
    return " ".join(result["warnings"])
