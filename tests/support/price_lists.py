"""Checking nudge's quotes as docs/nudge.md describes them, with nothing from the product."""

import math
from collections import defaultdict
from hashlib import blake2s

from tests.support import method

GROUP = "(all products)"
ROUNDING = 1e-6  # of a price


def max_move(rules):
    return rules["prices"].get("max_move", method.MAX_MOVE)


def rounded(share):
    """To 0.0001, with a half going to the even side. `round(share, 4)` can take it to either."""
    return round(share * 10_000) / 10_000


def at_list_prices(answer, products):
    return all(answer["prices"][product["id"]] == product["list_price"] for product in products)


def columns(product):
    """The w on which a model's elasticity has its slopes."""
    listed = product["list_price"]
    implied = 1 / max(1 - product["cost"] / listed, 1 / 12)
    return [1, implied, math.log(listed), *product["features"]]


def elasticity_of(product, model, rules):
    key = blake2s(str(rules["seed"]).encode()).digest()
    digest = blake2s(product["id"].encode(), key=key, digest_size=8).digest()
    own = model["best_sellers"].get(str(int.from_bytes(digest, "little") >> 12), 0)
    return own + sum(a * b for a, b in zip(columns(product), model["elasticity"], strict=True))


def two_prices(product, model, rules):
    """The two that a coin decides between, for plain vectors, one group and no ladder.

    `model` is a run's plan.
    """
    listed = product["list_price"]
    cost = product["cost"]
    band = rules["prices"]["band"]
    group = model["groups"].get(GROUP, model["other_groups"])
    elasticity = elasticity_of(product, model, rules)
    staying = 1 - model["leaving"]
    own = group["own_share"]
    rival = min(group["rival_base"] / listed + group["rival_slope"], 1)
    margin = model["leaving"] / max(elasticity, 0.25) + staying * (1 - own) * rival
    best = cost / listed + margin / (1 - staying * own) - 1
    cheap = (
        min(max(math.sqrt(group["list_price"] / listed), 0.8), 1.25) if group["list_price"] else 1
    )
    size = rounded(min(group["nudge"] * cheap, method.LARGEST_NUDGE, max_move(rules)))
    change = rounded(model["step"] * min(max(best, -band - size), band + size))
    low = max(listed * (1 - band), cost)
    high = listed * (1 + band)
    middle = min(
        max(listed * (1 + change), low - 0.75 * size * listed), high + 0.75 * size * listed
    )
    return [min(max(middle + side * size * listed, low), high) for side in (-1, 1)]


def ramped(start, target, moves, max_move):
    for _ in range(moves):
        start = min(max(target, start * (1 - max_move)), start * (1 + max_move))
    return start


def ways(product, run, rules):
    """The price that it would have, by where the coins sent it in the last run and in this one."""

    def places(plan):
        listed = {"list": product["list_price"]}
        return listed | dict(zip(("down", "up"), two_prices(product, plan, rules), strict=True))

    targets = places(run["plan"])
    if run["settled"]:
        return {(None, to): price for to, price in targets.items()}
    starts = places(run["former"]) if run["former"] else {"list": product["list_price"]}
    return {
        (origin, to): ramped(start, target, run["moves"], max_move(rules))
        for origin, start in starts.items()
        for to, target in targets.items()
    }


class Runs:
    """Finds the run that priced an answer. `models` are all that were published, in order."""

    def __init__(self, models):
        self._versions = {model["version"]: model for model in models}
        self._episodes = {model["episode"]: model["run"] for model in models}
        # The starting model is not published, but the first that is has its plan.
        self._episodes[1] = models[0]["run"] | {"moves": 1, "settled": False}

    def episode(self, answer):
        return self._versions.get(answer["model"], answer).get("episode", 1)

    def of(self, answer):
        """A quote in the holdout names no model. Those of its episode are all in the same run."""
        model = self._versions.get(answer["model"])
        return model["run"] if model else self._episodes.get(self.episode(answer))


def price_faults(shown, runs, rules, paused_at):
    """`shown` holds each quote or price list, with the products that it was asked for."""
    hold = rules["prices"]["hold"]
    seen = defaultdict(set)
    firm = defaultdict(set)
    episodes = {}
    known = {}  # the ways of each product under each model
    sides = {}  # where the coins can have sent a product in a run, by all that was seen of it
    holdout = (a for a, _ in shown if a.get("phase") == "holdout" and not a.get("paused"))
    held = {run["number"] for run in map(runs.of, holdout) if run}
    wrong = 0
    for answer, products in shown:
        if at_list_prices(answer, products) and answer["valid_until"] > paused_at - hold:
            continue  # a pause changes prices at once, and may have begun before its first sign
        period = round(answer["valid_until"] / hold)
        episodes[period] = runs.episode(answer)
        run = runs.of(answer)
        for product in products:
            price = answer["prices"][product["id"]]
            seen[period, (name := repr(product))].add(price)
            if not answer.get("provisional"):
                firm[period, name].add(price)
            if run is None or answer.get("phase") == "holdout":
                continue  # another check names a lost version, or a held price that is off list
            if (key := (name, id(run))) not in known:
                known[key] = ways(product, run, rules)
            allowed = known[key]
            found = {way for way, one in allowed.items() if abs(price - one) <= ROUNDING}
            if run["number"] in held and not any(to == "list" for _, to in found):
                found = set()
            if not found:
                wrong += 1
                if wrong <= 5:
                    print(f"  {product} is none of {allowed} in {answer}")
                continue
            origins, targets = map(set, zip(*found, strict=True))
            for number, own in ((run["number"] - 1, origins), (run["number"], targets)):
                if None not in own:
                    sides[number, name] = sides.get((number, name), own) & own
    return {
        "periods": len(episodes),
        "runs": len({number for number, _ in sides if number >= 0}),
        "WRONG second price in a period": sum(len(prices) > 1 for prices in seen.values()),
        "second prices that were not provisional": sum(len(p) > 1 for p in firm.values()),
        "provisional answers": sum(answer.get("provisional", False) for answer, _ in shown),
        "WRONG price for its model": wrong,
        "WRONG change of sides in a run": sum(not own for own in sides.values()),
        **_move_faults(firm, episodes, max_move(rules)),
    }


def _move_faults(prices, episodes, most):
    """With no catalogue the learner cannot tell that a model came too late for its period.

    The next period's model is then two episodes on, and makes the moves of both.
    """
    checked = wrong = 0
    for (period, product), after in prices.items():
        if before := prices.get((period - 1, product)):
            moves = max(1, episodes[period] - episodes[period - 1])
            checked += 1
            wrong += (
                max(after) > min(before) * (1 + most) ** moves + ROUNDING
                or min(after) < max(before) * (1 - most) ** moves - ROUNDING
            )
    return {"moves checked": checked, "WRONG size of a move": wrong}
