"""Nudge's published elasticities against a plain regression, with nothing from the product.

It takes the customers' demand to be steady and smooth in price, with no memory. So the lasting
elasticity and the passing one are the same.
"""

import numpy as np
from scipy import optimize

from tests.support.price_lists import GROUP, columns, elasticity_of

# The regression's own noise passes this many standard errors in 6 runs of 100,000. The published
# figure leans on its prior and on the same sales, so it adds little noise to the gap.
STANDARD_ERRORS = 4
# In units of elasticity, for what no amount of traffic removes: the two weigh periods and products
# differently, and demand is not exactly log-linear. It is a fifth of the test customers' 2.
MODEL_ALLOWANCE = 0.4
FEWEST_PURCHASES = 100  # below this the estimate is too far from normal for its standard error
WIDEST_ELASTICITY = 50  # brackets the search
ROUNDING = 1e-9  # a smaller score means that prices never changed


def regression(outcomes, hold):
    """The elasticity E and its standard error, from `units ~ exp(level - E × change)`.

    `change` is the period's mean of price over list price. A set's own would be confounded, since
    the plan raises the prices of good sellers. It is Poisson regression with the level profiled
    out, and a sandwich error because baskets are not Poisson.
    """
    units = np.array([sum(outcome.units) for outcome in outcomes])
    periods = np.array([round(outcome.quote["valid_until"] / hold) - 1 for outcome in outcomes])
    _, period = np.unique(periods, return_inverse=True)
    change = (np.bincount(period, list(map(_change, outcomes))) / np.bincount(period))[period]

    def fitted(elasticity):
        """(n,) each: the expected units, and the change less its weighted mean."""
        weight = np.exp(-elasticity * change)
        share = weight / weight.sum()
        return share * units.sum(), change - share @ change

    def score(elasticity):
        return units @ fitted(elasticity)[1]

    if score(-WIDEST_ELASTICITY) * score(WIDEST_ELASTICITY) > -ROUNDING:
        return 0.0, np.inf
    estimate = optimize.brentq(score, -WIDEST_ELASTICITY, WIDEST_ELASTICITY)
    expected, centred = fitted(estimate)
    return estimate, np.linalg.norm((units - expected) * centred) / (expected @ centred**2)


def _change(outcome):
    prices = outcome.quote["prices"]
    return sum(prices[p["id"]] / p["list_price"] for p in outcome.products) / len(prices) - 1


def published(model, outcomes, rules):
    """The model's four statements of elasticity, each as a mean over the units sold."""
    sold = [
        product
        for outcome in outcomes
        for product, units in zip(outcome.products, outcome.units, strict=True)
        for _ in range(units)
    ]
    return {
        "that prices": np.mean([elasticity_of(product, model, rules) for product in sold]),
        "overall": np.mean([columns(product) for product in sold], axis=0) @ model["overall"],
        "of the group": model["groups"][GROUP]["elasticity"]["mean"],
        "passing": model["groups"][GROUP]["passing_elasticity"]["mean"],
    }


def elasticity_faults(model, outcomes, rules):
    """`outcomes` are those that the model was fitted to."""
    if sum(any(outcome.units) for outcome in outcomes) < FEWEST_PURCHASES:
        return {"elasticities checked": 0}
    estimate, error = regression(outcomes, rules["prices"]["hold"])
    tolerance = STANDARD_ERRORS * error + MODEL_ALLOWANCE
    stated = published(model, outcomes, rules)
    figures = ", ".join(f"{value:.2f} {name}" for name, value in stated.items())
    print(f"  elasticity: {figures}; the sales say {estimate:.2f} ± {tolerance:.2f}")
    return {
        "elasticities checked": len(stated) if np.isfinite(error) else 0,
        "WRONG elasticity": sum(not abs(one - estimate) <= tolerance for one in stated.values()),
    }
