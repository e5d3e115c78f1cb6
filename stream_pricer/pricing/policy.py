"""Which price each product gets: M3P's schedule or Thompson's draw, a holdout, or a pause."""

import math
from dataclasses import dataclass

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model import episodes
from stream_pricer.model.prices import best_prices
from stream_pricer.model.randomness import Keys, Purpose, arrival_keys, normals, uniforms
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.pricing.allowed import Allowed
from stream_pricer.settings import Settings
from stream_pricer.stored.parameters import Model

PHASES = ("exploit", "explore", "holdout")
EXPLOIT, EXPLORE, HOLDOUT = range(3)


@dataclass(frozen=True)
class Decision:
    prices: Floats  # (m,)
    phases: Ints  # (n,)
    episodes: Ints  # (n,)
    keys: Keys  # (n,)
    alpha: Floats  # (m,), as priced: after Thompson's draw
    beta: Floats  # (m,), as priced: after the draw and the floor
    floored: Bools  # (m,)
    trial: Bools  # (n,): could have gone to either side of the holdout


class Policy:
    """`guess` is the starting model, for what needs one before any is published."""

    def __init__(self, settings: Settings, seed: int, guess: Model) -> None:
        self.settings, self.seed, self.guess = settings, seed, guess
        self.model: Model | None = None
        self.paused = False
        self._decimals = 10 - math.floor(math.log10(settings.prices.unit))

    def decide(self, arrivals: Arrivals, allowed: Allowed, periods: Ints) -> Decision:
        """Price a batch. `periods` (n,) are the arrivals' places on the episode clock."""
        sets, rules, model = arrivals.sets, allowed.rules, self.model or self.guess
        keys = arrival_keys(arrivals.ids, self.seed)
        episode, scheduled = episodes.locate(periods, self.settings.features.d)
        thompson = self.settings.policy == "thompson"
        explore = np.zeros(len(sets), dtype=bool)
        if not self.paused and (self.model is None or not thompson):
            explore = scheduled | (self.model is None)
        phases, trial = explore.astype(np.int64), np.zeros(len(sets), dtype=bool)

        if explore.any():
            rows, safe = sets.spread(explore), rules.above_cost()
            if thompson:
                low = np.where(rows, safe.low, rules.low)
                rules = Rules(low, rules.high, rules.costs, rules.ladder)
            else:
                draws = uniforms(sets.spread(keys), Purpose.EXPLORATION, sets.places())
                rules = rules.fixed(rows, self._tidy(safe.uniform(draws), safe))
        if self.paused or self.settings.prices.holdout:
            listed = ~np.isnan(allowed.list_prices)
            held = all_listed = ~sets.max(~listed)
            if not self.paused:
                trial = all_listed
                held = trial & (uniforms(keys, Purpose.HOLDOUT) < self.settings.prices.holdout)
                listed = sets.spread(held)
            phases[held] = HOLDOUT
            rules = rules.fixed(listed, allowed.list_prices)

        alpha, beta = _demand(arrivals, model, keys if thompson and not self.paused else None)
        floored = beta < model.min_sensitivity
        beta = np.maximum(beta, model.min_sensitivity)
        prices = self._tidy(best_prices(alpha, beta, rules, sets)[0], rules)
        return Decision(prices, phases, episode, keys, alpha, beta, floored, trial)

    def _tidy(self, prices: Floats, rules: Rules) -> Floats:
        """Drop the last digits, which depend on the batch, so that a replay gives the same."""
        return rules.clip(
            rules.ladder.tidy(prices) if rules.ladder else prices.round(self._decimals)
        )


def _demand(arrivals: Arrivals, model: Model, keys: Keys | None) -> tuple[Floats, Floats]:
    """α and β (m,) under the model, or with `keys` under each arrival's own draw from it."""
    x = arrivals.x
    if keys is None or model.spread is None:
        return x @ model.theta, x @ model.gamma
    draws = normals(keys, model.spread.shape[1]) @ model.spread.T
    theta, gamma = draws[:, : x.shape[1]] + model.theta, draws[:, x.shape[1] :] + model.gamma
    spread = arrivals.sets.spread
    return np.einsum("ij,ij->i", x, spread(theta)), np.einsum("ij,ij->i", x, spread(gamma))
