import random
from collections import Counter

import pytest

from stream_pricer.events.choices import Choice
from stream_pricer.joining import join as joining
from stream_pricer.joining.join import Join
from stream_pricer.stored.journal import Offer
from tests.support.examples import settings


def offer(key="a", quote="q", time=0.0, prices=(30.0, 40.0), phase="explore", late=False):
    return Offer(
        arrival_id=key,
        quote_id=quote,
        time=time,
        phase=phase,
        episode=1,
        late=late,
        weight=1.0,
        arm_chance=0.0,
        product_ids=["x", "y"],
        prices=list(prices),
        costs=None,
        predicted=None,
        x="",
    )


def choice(key="a", quote="q", product="y", prices=None, time=1.0):
    return Choice(key, quote, product, prices, time)


def fold(events, **choices):
    """A number among the events is the log's time. Outcomes come as (chosen, prices)."""
    counts = Counter()
    join = Join(settings(choices={"window": 10} | choices), lambda name: counts.update([name]))
    for event in events:
        {Offer: join.offer, Choice: join.choice}.get(type(event), join.advance)(event)
    return [(outcome.chosen, outcome.prices) for outcome in join.outcomes], counts, join


BOUGHT, NOTHING = [(1, [30, 40])], [(-1, [30, 40])]
OTHER = offer(quote="r", prices=(31, 41))


@pytest.mark.parametrize(
    ("events", "outcomes", "counted"),
    [
        ([offer(), choice()], BOUGHT, "joined"),
        ([offer(), choice(quote=None, product=None)], NOTHING, "joined"),
        ([choice(), offer()], BOUGHT, "early"),
        ([offer(), choice(), choice()], BOUGHT, "repeated"),
        ([offer(), choice(), choice(product="x")], BOUGHT, "contradictory"),
        ([offer(), choice(time=10.5)], [], "late"),
        ([offer(), 10, choice()], [], "late"),
        ([offer(), 10], [], "unanswered"),
        ([choice("stranger"), 12], [], "unmatched"),
        ([offer(), choice(product="z"), choice()], BOUGHT, "not_offered"),
        ([offer(), choice(quote="other")], [], "unknown_quote"),
        ([offer(), choice(prices={"y": 35})], [(1, [30, 35])], "repriced"),
        ([offer(), choice(prices={"y": 1201})], [], "implausible_prices"),
        ([offer(prices=(30, 15_000)), choice()], [], "implausible_prices"),
        ([offer(), OTHER, choice()], BOUGHT, "quoted_again"),
        ([offer(), OTHER, choice(quote="r")], [(1, [31, 41])], "quoted_again"),
        ([offer(), OTHER, choice(quote=None)], [], "ambiguous"),
        ([offer(), OTHER, choice(quote=None, prices={"x": 1, "y": 2})], [(1, [1, 2])], "joined"),
        ([offer(), offer(late=True), choice(quote=None)], BOUGHT, "quoted_again"),
        ([offer(), choice(), offer(), choice()], BOUGHT, "quoted_again"),
        ([offer(phase="exploit", late=True), choice(quote=None)], [], "ambiguous"),
        ([offer(), offer(time=8), 15, choice(time=16)], BOUGHT, "joined"),
    ],
)
def test_each_kind_of_choice_has_its_outcome_and_its_counter(events, outcomes, counted):
    found, counts, _ = fold(events)
    assert (found, counts[counted]) == (outcomes, 1)


@pytest.mark.parametrize(
    ("events", "outcomes", "counted"),
    [
        ([offer(), 10], NOTHING, "silent"),
        ([offer(), choice(), 10], BOUGHT, "joined"),
        ([offer(), 10, choice(time=11)], NOTHING, "late"),
        ([offer(late=True), 10], [], "late_quote"),
        ([offer(late=True), choice(), 10], [], "late_quote"),
        ([offer(), offer(late=True), 10], [], "late_quote"),
        ([offer(), OTHER, choice(), 10], [], "ambiguous"),
        ([offer(), choice(quote="unsampled"), 10], [], "unknown_quote"),
    ],
)
def test_when_silence_means_no_purchase(events, outcomes, counted):
    found, counts, _ = fold(events, silence="no_purchase")
    assert (found, counts[counted]) == (outcomes, 1)


def test_when_silence_teaches_a_purchase_waits_out_the_window_too():
    assert fold([offer(), choice(), 9.9], silence="no_purchase")[0] == []


def test_only_the_logs_own_time_expires_a_quote():
    events = [offer(), offer("much later", time=1e6), choice("much later", time=1e6), choice()]
    assert fold(events)[0] == BOUGHT * 2


@pytest.mark.parametrize("seed", range(20))
def test_in_any_order_and_with_any_repeats_each_arrival_gives_one_outcome_at_the_seen_prices(seed):
    rng, events, expected = random.Random(seed), [], {}
    for key in map(str, range(200)):
        quotes = [offer(key, f"q{n}", prices=(n + 20, int(key))) for n in range(rng.randint(1, 3))]
        seen, place = rng.choice(quotes), rng.choice([-1, -1, 0, 1])
        answer = choice(key, seen.quote_id, [*"xy", None][place])
        # The journal has a quote before any customer can answer it; all else may come at any time.
        written = rng.random()
        events += [(written, seen), *((rng.random(), q) for q in quotes * rng.randint(0, 2))]
        if rng.random() < 0.9:
            events += [(written + rng.random(), answer) for _ in range(rng.randint(1, 3))]
            expected[key] = (place, seen.prices)
    _, _, join = fold([event for _, event in sorted(events, key=lambda pair: pair[0])] + [100])
    assert len(join.outcomes) == len(expected)
    assert {o.offer.arrival_id: (o.chosen, o.prices) for o in join.outcomes} == expected
    assert not join.open.items


def test_open_quotes_early_choices_and_repeat_detection_are_bounded(monkeypatch):
    monkeypatch.setattr(joining, "MOST_CLOSED", 300)
    monkeypatch.setattr(joining, "MOST_EARLY", 200)
    events = [event for n in range(5000) for event in (offer(f"a{n}"), choice(f"b{n}"))]
    _, counts, join = fold(events, open_megabytes=0.1)
    assert len(join.open.items) == 5000 - counts["no_room"] < 120
    assert (len(join.closed.items), len(join.early.items)) == (300, 200)


def test_a_backlog_of_late_quotes_leaves_room_for_live_ones():
    events = [*(offer(f"old{n}", late=True) for n in range(5000)), offer(), choice(product=None)]
    assert fold(events, open_megabytes=0.1)[0] == NOTHING
