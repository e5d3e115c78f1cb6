import numpy as np
import pytest

from stream_pricer import PricerError
from stream_pricer.events.choices import read_choice
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.policies.logit import thompson
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.reporting.report import report
from stream_pricer.simulation.markets import stays
from stream_pricer.stored.journal import Entry
from tests.support.examples import Shoppers, settings


def journal_of(chosen, seconds=150):
    """Choices trail their quotes by a second, and a tenth of them never come."""
    quoter = Quoter(Decider(chosen, 0))
    entries, shoppers, trailing = [], Shoppers(stays()), []

    class Journaling:
        def quote(self, arrivals):
            quoted = quoter.quote(arrivals, np.zeros(40, int), np.zeros(40, bool), now)
            entries.append(Entry(offers=quoted.offers, tally=quoter.counter.take(now)))
            return quoted.quotes

    for now in map(float, range(1, seconds)):
        entries.append(Entry(choices=[read_choice(c, now) for c in trailing], complete_until=now))
        trailing = shoppers.visit(Journaling(), 40)[1][4:]
    return [Entry.decode(record, 1) for entry in entries for record in entry.records(1)]


def loaded(table, chosen):
    checkpoints = Checkpoints(Learner(chosen))
    checkpoints.load(table)
    return checkpoints


def save(checkpoints, table):
    checkpoint = checkpoints.save()
    table |= checkpoint.pieces | checkpoint.head
    for key in table.keys() - checkpoint.live:
        del table[key]


def test_the_committed_authors_checkpoint_counts_before_a_newer_one():
    table, authors = {}, {}
    for offset in (5, 9):
        checkpoints = Checkpoints(Learner(settings()))
        saved = checkpoints.save(offset)
        table |= saved.pieces | saved.head
        authors[offset] = checkpoints.author
    for author, offset in ((authors[5], 5), (authors[9], 9), (None, 9), ("one that is gone", 9)):
        assert Checkpoints(Learner(settings())).load(table, author) == offset


@pytest.mark.slow
def test_thompsons_table_stays_bounded_and_its_summary_outlives_new_ranges(monkeypatch):
    monkeypatch.setattr(thompson, "WINDOW_SAMPLES", 500)
    monkeypatch.setattr("stream_pricer.joining.join.MOST_CLOSED", 500)
    monkeypatch.setattr("stream_pricer.learning.checkpoints._FULL_BLOCK_CELLS", 2000)
    chosen, table, sizes = settings(policy="thompson", choices={"window": 5}), {}, []
    journal, checkpoints = journal_of(chosen, 300), loaded({}, chosen)
    learner = checkpoints.learner
    for first in range(0, len(journal), 6):
        learner.fold(journal[first : first + 6])
        if refit := learner.plan():
            learner.finish(refit.run(), 0)
        save(checkpoints, table)
        sizes.append(sum(map(len, table.values())))
    assert max(sizes[-30:]) < 1.5 * max(sizes[:30])
    assert report(loaded(table, chosen).learner, 300)["series"] == report(learner, 300)["series"]

    features = chosen.features.to_setting() | {"size": {"min": 0, "max": 400}}
    restored = loaded(table, settings(policy="thompson", prices={"max": 500}, features=features))
    before, after = (
        one.trainer.summary.through(one.settings.scaling.to_scaled)
        for one in (learner, restored.learner)
    )
    assert restored.learner.trainer.count == learner.trainer.count
    assert after.precision == pytest.approx(before.precision)
    assert after.pull == pytest.approx(before.pull)


def test_a_changelog_with_pieces_missing_is_refused_and_not_read_as_empty():
    chosen, table = settings(), {}
    save(loaded(table, chosen), table)
    with pytest.raises(PricerError, match="records are missing"):
        loaded({key: value for key, value in table.items() if key.startswith("head")}, chosen)
