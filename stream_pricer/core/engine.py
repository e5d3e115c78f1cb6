"""The learner under a deployment's controls: it is told the time and handed records.

What it returns is for its host to write: models, and records for the control log.
"""

from collections.abc import Callable, Sequence
from typing import Any

from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.trainer import Job
from stream_pricer.policies import carrying_on
from stream_pricer.reporting.guard import proven_loss
from stream_pricer.reporting.report import report
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import TALLY, Entry
from stream_pricer.stored.parameters import Model


class Engine:
    """The host keeps `deployment` up to date with the control log."""

    def __init__(self, learner: Learner, deployment: Deployment) -> None:
        self.learner = learner
        self.deployment = deployment
        self.is_refitting = False  # set by a host whose job is out on a thread
        self.on_fold: Callable[[Sequence[Entry]], None] | None = None

    @staticmethod
    def blank(deployment: Deployment, settings: Settings) -> "Engine":
        """Raises if the settings do not fit the deployment."""
        settings = carrying_on(deployment, settings)
        learner = Learner(settings, deployment.lineage, deployment.seed_for(settings))
        return Engine(learner, deployment)

    @staticmethod
    def restored(archive: Archive, settings: Settings, now: float) -> "Engine":
        """Whatever was reported between the archive's making and `now` is taken to be lost."""
        engine, checkpoints = Engine.loaded(archive, settings)
        checkpoints.stop_tracking()
        engine.learner.join.abandon(now)
        if counters := envelope.load(archive.host.get("counters"), "the backup"):
            engine.learner.ledger.add_tally(TALLY.load(counters["tally"] | {"time": now}))
        return engine

    @staticmethod
    def loaded(archive: Archive, settings: Settings) -> tuple["Engine", Checkpoints]:
        """Just as it was saved, with the checkpoints that can carry on from the archive's."""
        deployment = Deployment()
        for record in archive.control:
            deployment.apply(record)
        engine = Engine.blank(deployment, settings)
        checkpoints = Checkpoints(engine.learner)
        checkpoints.load(archive.table)
        engine.learner.trade.marks.products_through = -1  # it was an offset in another topic
        newest = Model.decode(archive.parameters[-1]) if archive.parameters else None
        if newest and newest.lineage == deployment.lineage:
            engine.learner.trainer.adopt(newest)
        trainer = engine.learner.trainer
        trainer.version = max(trainer.version, deployment.lost_version)
        return engine, checkpoints

    def snapshot(self) -> dict[str, bytes]:
        """An archive's table: one whole checkpoint, from before the first record of a journal."""
        checkpoints = Checkpoints(self.learner)
        checkpoint = checkpoints.save()
        checkpoints.stop_tracking()
        return checkpoint.pieces | checkpoint.head

    @property
    def model(self) -> Model | None:
        """The newest."""
        return self.learner.trainer.model

    def fold(self, entries: Sequence[Entry]) -> None:
        self.learner.ledger.trial.restart(self.deployment.resumed)
        self.learner.fold(entries)
        if self.on_fold:
            self.on_fold(entries)

    def due(self, now: float, *, precise: bool = False) -> Model | Job | None:
        """A model to publish as it is, or a refit to run anywhere and give to `Learner.finish`."""
        if self.is_refitting:
            return None
        trade = self.learner.trade
        if trade.marks.by_files and not trade.repricer.standing:
            return None  # nothing is known of the time since the last exports
        return self.learner.fallback(now) or self.learner.plan(now, precise=precise)

    def refit(self, now: float) -> Model | None:
        """The model that is due, if any, made on this thread."""
        due = self.due(now)
        return self.learner.finish(due.run(), now) if isinstance(due, Job) else due

    def serving_due(self, now: float, model: Model | None) -> Entry | None:
        """An entry for the journal, if the price history has yet to hear that `model` serves.

        Once it has been folded another may be due, if actions have begun or ended meanwhile.
        """
        repricer = self.learner.trade.repricer
        deployment = self.deployment
        serving = repricer.due(
            now, self.usable(model), paused=deployment.paused, actions=deployment.actions
        )
        return None if serving is None else Entry(time=now, serving=serving)

    def usable(self, model: Model | None) -> Model | None:
        """Pricers take the starting model in place of one that a former policy has left."""
        fits = model and self.learner.policy.estimator.can_adapt(model, self.deployment.features)
        return model if fits else None

    def guard(self) -> bytes | None:
        """The control record that pauses, if a loss has been proven since the last resume."""
        self.learner.ledger.trial.restart(self.deployment.resumed)
        armed = self.learner.settings.prices.guard and not self.deployment.stopped
        why = proven_loss(self.learner) if armed else None
        return self.deployment.guarding(why, self.learner.trade.marks.time) if why else None

    def status(self, now: float, behind: dict[str, float] | None = None) -> dict[str, Any]:
        """`behind` holds how many seconds of each of its inputs the host has yet to finish."""
        figures = report(self.learner, now, behind, self.deployment.stopped)
        if self.deployment.paused:
            figures["verdict_days"] = None
        if self.learner.trade.marks.by_files:
            shelf, actions = self.learner.trade.shelf, self.deployment.actions
            figures["files"] = shelf.summary(actions, now, paused=self.deployment.paused)
        return figures | {"paused": self.deployment.paused}
