"""What a checkpoint leaves out, since a successor can do without it, but a restart must not.

Some of it rests on the settings, so it is taken up only under the same ones.
"""

import math
from hashlib import blake2s

from stream_pricer.learning.learner import Learner
from stream_pricer.stored import envelope

_SOURCE = "the saved pricer"


def _fingerprint(learner: Learner) -> str:
    own = learner.settings
    parts = (own.policy, own.features.to_setting(), own.prices, own.learning, learner.trainer.seed)
    return blake2s(repr(parts).encode(), digest_size=8).hexdigest()


def save_progress(learner: Learner) -> bytes:
    """It is small, and belongs with one checkpoint."""
    trade = learner.trade
    return envelope.dump(
        envelope.FORMAT,
        settings=_fingerprint(learner),
        tried=learner.trainer.tried,
        refit_failed=learner.refit_failed,
        aged_until=trade.aged_until,
        priced=trade.repricer.priced,
        next_expiry=trade.repricer.next_expiry,
    )


def save_warm_start(learner: Learner) -> bytes:
    """It can be large, and changes only with a refit."""
    trainer = learner.trainer
    saved = trainer.estimator.save_warm_start(trainer.summary, trainer.hint)
    return envelope.dump(envelope.FORMAT, settings=_fingerprint(learner), **saved)


def load_working(learner: Learner, progress: bytes, warm_start: bytes) -> None:
    trainer = learner.trainer
    trade = learner.trade
    if (saved := envelope.load(progress, _SOURCE)) and saved["settings"] == _fingerprint(learner):
        trainer.tried = saved["tried"]
        learner.refit_failed = saved["refit_failed"]
        trade.aged_until = saved["aged_until"]
        trade.repricer.priced = saved["priced"]
        trade.repricer.next_expiry = saved["next_expiry"] or math.inf
    if (saved := envelope.load(warm_start, _SOURCE)) and saved["settings"] == _fingerprint(learner):
        trainer.summary, trainer.hint = trainer.estimator.load_warm_start(saved, trainer.summary)
