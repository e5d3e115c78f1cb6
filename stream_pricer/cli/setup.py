"""`init` and `dev-broker`."""

import signal
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from stream_pricer.cli.output import write_files
from stream_pricer.errors import BrokerError
from stream_pricer.kafka.cluster.dev_broker import dev_broker
from stream_pricer.policies import has_price_list
from stream_pricer.settings import settings_from
from stream_pricer.settings.template import CATALOGUE_EXAMPLE, EXAMPLE, render
from stream_pricer.simulation.logged import find_market

_FOR_A_CATALOGUE = (
    "Put in your own price endings, and the tax that your prices include.\n"
    "It needs only your products and your orders; docs/guide.md says how to send them."
)
_FOR_VISITS = (
    "Put in your own features and rules, and check the policy:\n"
    "  nudge     for a shop with list prices and costs: one price list a day, for everyone\n"
    "  m3p       learns from randomised prices alone, for an estimate that you can defend\n"
    "  thompson  stays near the best price, and gives up a tenth as much revenue as m3p\n"
    "On a shop with list prices, m3p and thompson earn less than those prices do.\n"
    'If you will report only purchases, set silence = "no_purchase".'
)
_LIVE = "As written, it changes prices at once. For a dry run at list prices, set holdout = 1."
_DRY = "As written, it is a dry run at list prices. To go live, set holdout = 0.1."


def init(options: Namespace) -> None:
    example = CATALOGUE_EXAMPLE if has_price_list(options.policy) else EXAMPLE
    document = find_market(options.market, 0).document() if options.market else example
    document = document | {"name": options.name, "policy": options.policy}
    if options.holdout is not None:
        document["prices"] = document.get("prices", {}) | {"holdout": options.holdout}
    settings = settings_from(document)
    write_files({Path(options.config): render(document).encode()}, force=options.force)
    advice = _FOR_A_CATALOGUE if has_price_list(options.policy) else _FOR_VISITS
    print(f"Wrote {options.config}. {advice}\n")
    print(_DRY if settings.prices.holdout == 1 else _LIVE)
    print(f"Then: stream-pricer run --config {options.config} --broker HOST:PORT")
    print(f"Or, with no Kafka: stream-pricer serve --config {options.config}")


def broker(options: Namespace) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), dev_broker(options.port) as (address, process):
        print(f"Listening on {address}. Its data lasts until you stop it with Ctrl-C.", flush=True)
        raise BrokerError(f"the embedded broker exited with status {process.wait()}")
