"""The bare loop, if it must have a record of each batch acknowledged before it replies."""

import asyncio
import sys

from benchmarks.peers.bare import main

if __name__ == "__main__":
    broker, source, sink = sys.argv[1:]
    asyncio.run(main(broker, source, sink, journal=source.replace(".arrivals", ".journal")))
