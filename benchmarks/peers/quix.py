"""The same function in Quix Streams, whose JSON is orjson."""

import sys

from quixstreams import Application

from benchmarks.peers.pricing import quote


def main(broker: str, source: str, sink: str) -> None:
    app = Application(broker, consumer_group=sink, auto_offset_reset="earliest", loglevel="ERROR")
    app.dataframe(app.topic(source)).apply(quote).to_topic(app.topic(sink))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
