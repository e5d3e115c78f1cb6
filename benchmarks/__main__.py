"""Run the benchmarks, in turn, on one Apache Kafka broker. Nothing else should be running."""

import argparse
import asyncio
import logging
import os
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for every contender alike

from benchmarks import (
    catalogue,
    console,
    core,
    files,
    latency,
    recovery,
    shops,
    streamed,
    throughput,
    web,
)
from benchmarks.results import Results
from benchmarks.rig import Rig
from harness.apache import Cluster

ALONE = {
    part.__name__: part
    for part in (
        core.fits,
        core.window,
        core.growth,
        shops.nudge_growth,
        catalogue.price_lists,
        catalogue.stocked_lists,
        files.first_load,
        console.pages,
    )
}
ON_KAFKA = {
    part.__name__: part
    for part in (
        throughput.throughput,
        throughput.unbroken,
        catalogue.by_id,
        latency.latency,
        throughput.memory,
        throughput.pricers,
        latency.wide_refit,
        recovery.recovery,
        streamed.regret,
        streamed.real_markets,
        streamed.learner_growth,
        web.http,
        web.http_by_id,
        web.http_with_no_broker,
        shops.large_catalogue,
        shops.shops_over_kafka,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=[*ALONE, *ON_KAFKA], default=[*ALONE, *ON_KAFKA]
    )
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    results = Results(options.repeats)
    print("Each figure is a median, with its range.")
    for name in options.only:
        if name in ALONE:
            ALONE[name](results)
    if parts := [ON_KAFKA[name] for name in options.only if name in ON_KAFKA]:
        with (
            tempfile.TemporaryDirectory() as folder,
            Cluster(Path(folder) / "kafka", warm=True) as kafka,
        ):
            for part in parts:
                asyncio.run(part(Rig(kafka.address, Path(folder)), results))
    print(f"\nMissed: {'; '.join(results.missed)}" if results.missed else "\nEvery target was met.")
    return bool(results.missed)


if __name__ == "__main__":
    sys.exit(main())
