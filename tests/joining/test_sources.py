from stream_pricer.events.choices import Choice
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.stored.journal import Entry
from tests.support.examples import settings


def test_a_successor_passes_over_what_was_read_ahead_and_nothing_else():
    before, after = (Checkpoints(Learner(settings())) for _ in range(2))
    before.learner.join.sources.read_ahead(partition=1, end=50, now=100.0)
    saved = before.save()
    after.load(saved.pieces | saved.head)
    made = {
        "read ahead": (90.0, (1, 49)),
        "the next": (90.0, (1, 50)),
        "another partition": (90.0, (0, 3)),
        "the topic made again": (101.0, (1, 0)),
        "an earlier release": (90.0, None),
    }
    choices = [Choice(key, None, None, None, at, 1, source) for key, (at, source) in made.items()]
    after.learner.fold([Entry.decode(data, 1) for data in Entry(choices=choices).records(1)])
    assert list(after.learner.join.early.items) == list(made)[1:]
    assert after.learner.join.sources.next_offsets == {0: 4, 1: 1}
