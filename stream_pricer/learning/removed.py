"""Keeping what the samples said of a removed feature, in case it comes back.

A feature can go by mistake, as when a learner is started with another shop's settings.
"""

from typing import Any

import numpy as np

from stream_pricer.learning.trainer import Trainer
from stream_pricer.model.samples import Samples
from stream_pricer.settings.features import Layout
from stream_pricer.stored.record import ARRAY

_MOST_REMOVALS = 5  # a round bound on what is kept


def set_aside(trainer: Trainer, old: Samples, summary: dict[str, Any], layout: Layout) -> None:
    """`old` are the retained samples and `summary` the saved one, if any, both under `layout`."""
    gone = [name for name in layout.names if name not in trainer.settings.features.names]
    if not (gone and trainer.count):
        return
    aside = {
        "names": gone,
        "x": ARRAY.dump(old.x[:, list(map(layout.names.index, gone))]),
        "first": trainer.summarised,
        "sizes": old.sets.sizes.tolist(),
        "summary": summary and trainer.estimator.set_aside(summary, layout),
    }
    trainer.aside.put(f"{trainer.count}/{'/'.join(gone)}", aside)
    if len(trainer.aside.items) > _MOST_REMOVALS:
        trainer.aside.pop(trainer.aside.oldest()[0])


def take_back(trainer: Trainer) -> None:
    """Call it when the samples have just been converted to the present features."""
    names = trainer.settings.features.names
    for key, aside in reversed(list(trainer.aside.items.items())):
        if not (back := [name for name in aside["names"] if name in names]):
            continue
        since = trainer.summarised - aside["first"]
        x = ARRAY.load(aside["x"])[sum(aside["sizes"][:since]) :]
        rows = np.arange(len(x))[:, None]
        own = x[:, list(map(aside["names"].index, back))]
        trainer.samples.x[rows, list(map(names.index, back))] = own
        if aside["summary"]:
            trainer.summary = trainer.estimator.taken_back(trainer.summary, aside["summary"], since)
        if len(back) == len(aside["names"]):
            trainer.aside.pop(key)
        else:
            trainer.aside.put(key, aside | {"summary": None})  # which can be taken back only once
