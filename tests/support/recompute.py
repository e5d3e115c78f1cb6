"""Recomputing quotes from the public topics as a user would, with nothing from the product."""

import numpy as np
from scipy.optimize import brentq


def paper_prices(alpha, beta, low, high):
    def prices(revenue):
        return np.clip(1 / beta + revenue, low, high)

    def excess(revenue):
        return (prices(revenue) - revenue) @ np.exp(alpha - beta * prices(revenue)) - revenue

    return prices(brentq(excess, 0, high, xtol=1e-13))


def largest_price_error(arrivals, quotes, parameters, low, high):
    """Over every exploitation quote, for arrivals with plain vectors."""
    products = {arrival["id"]: arrival["products"] for arrival in arrivals}
    models = {model["version"]: model for model in parameters}
    errors = []
    for quote in (quote for quote in quotes if quote["phase"] == "exploit"):
        model, offered = models[quote["model"]], products[quote["arrival_id"]]
        x = np.array([product["features"] for product in offered])
        beta = np.maximum(x @ model["gamma"], model["min_sensitivity"])
        quoted = [quote["prices"][product["id"]] for product in offered]
        errors.append(np.abs(paper_prices(x @ model["theta"], beta, low, high) - quoted).max())
    return max(errors)
