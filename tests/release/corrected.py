"""What still binds `nudge` to a release that tested prices by the day.

It now tests in runs, so the same seed gives other prices, and with them other sales and models.
All that was stored before stays as it was, and so does every key.
"""

import re

from tests.release.compare import changes, keys, without

# The counts that are the same whatever the prices.
_TRAFFIC = ("quotes", "sampled", "choices", "rejected", "warned")
_TRAFFIC += tuple(f"choice_{end}" for end in ("joined", "unanswered", "silent", "early"))
# Keys that are there only once something has happened.
_BY_CHANCE = re.compile(r"\.best_sellers\.\d+$|\.counts\.(at_min|at_max|holdout)$")
_BY_THE_COINS = ("price", "planned_price", "free_price", "nudge", "rule", "why")


def lost_keys(released, present, *, unless_null=True):
    """A figure that is not yet known is null, and so has no parts."""
    nulls = tuple(f"{path}." for path in _nulls("", present)) if unless_null else ()
    gone = keys("", released) - keys("", present)
    return [
        f"{path} is gone"
        for path in sorted(gone)
        if not (path.startswith(nulls) or _BY_CHANCE.search(path))
    ]


def _nulls(path, value):
    if value is None:
        yield path
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _nulls(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _nulls(f"{path}[]", item)


def stored(released):
    """With no verdict, since a holdout of one day cannot tell a lasting gain from a passing one."""
    if isinstance(released, dict):
        return {key: None if key == "verdict" else stored(item) for key, item in released.items()}
    return list(map(stored, released)) if isinstance(released, list) else released


def without_daily_holdout(table):
    """A checkpoint, less the open days of a holdout whose unit is now a run."""
    table["figures"]["ledger"].pop("cells", None)
    return table


def traffic(status):
    counts = {name: count for name, count in status["counts"].items() if name in _TRAFFIC}
    return {"samples": status["samples"], "open_quotes": status["open_quotes"], "counts": counts}


def list_changes(released, present):
    """Of a price list: the same products, for the same period and by the same model."""
    return lost_keys(released, present) + changes(without("prices", released), present)


def explanation_changes(released, present):
    """The released model still gives the same elasticities, best changes and bounds."""
    expected = released
    for name in (*_BY_THE_COINS, "phase", "model"):
        expected = without(name, expected)
    return lost_keys(released, present) + changes(expected, present)


def repriced_quote_changes(released, present):
    names = ("arrival_id", "sampled", "valid_until", "warnings", "paused")
    expected = [{name: quote[name] for name in names if name in quote} for quote in released]
    offered = [[list(quote["prices"]) for quote in quotes] for quotes in (released, present)]
    return lost_keys(released, present) + changes(expected, present) + changes(*offered)
