"""`reprice` on a LocalPricer."""

from collections.abc import Sequence
from pathlib import Path

from stream_pricer.exports.products import ProductExport
from stream_pricer.history.layout import FileLayout
from stream_pricer.local import LocalPricer
from stream_pricer.pricing.price_list import require_price_list
from stream_pricer.reprice.outcome import Repriced
from stream_pricer.reprice.reading import Progress, read_files
from stream_pricer.reprice.run import Repricing


def reprice(
    pricer: LocalPricer,
    products: Path,
    orders: Sequence[Path] = (),
    *,
    restoring: bool = False,
    export: ProductExport | None = None,
    layout: FileLayout | None = None,
    progress: Progress = lambda _: None,
) -> Repriced:
    """It may raise half-way, so call it inside a DurablePricer's `whole_change`.

    Save the pricer before anyone gets the file, or its prices would come back as list prices.
    `export` is the file of products, if that has been read already.
    """
    require_price_list(pricer.settings)
    engine = pricer.engine
    now = pricer.watched_time()
    trade = engine.learner.trade
    files = read_files(
        trade,
        products,
        orders,
        export=export,
        layout=layout or FileLayout(),
        now=now,
        progress=progress,
    )
    done = Repricing(engine, files, now).run(
        restoring=restoring, guard=pricer.run_guard, progress=progress
    )
    pricer.decider.model = done.serving.model
    pricer.period = pricer.decider.policy.period(now)
    return done
