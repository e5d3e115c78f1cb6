"""Two brokers, of which the second hears from the controller late."""

import socket
import socketserver
import threading
import time
from contextlib import suppress

from harness.apache import Cluster

FETCH = (1).to_bytes(2)  # the request's API key


class LaggingCluster(Cluster):
    """Broker 0 is also the controller. Its metadata takes `lag` seconds to reach broker 1."""

    def __init__(self, folder):
        super().__init__(folder, 2)
        self.lag = 0

    def __enter__(self):
        self._relay = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._serve)
        self._relay.daemon_threads = True
        threading.Thread(target=self._relay.serve_forever, daemon=True).start()
        return super().__enter__()

    def __exit__(self, *_):
        self.lag = 0
        super().__exit__()
        self._relay.shutdown()
        self._relay.server_close()

    def _format(self, node):
        client, controller, internal, *_ = self.ports[node]
        self._properties = {
            "controller.quorum.voters": f"0@127.0.0.1:{controller}",
            "broker.session.timeout.ms": 120_000,
            "controller.quorum.request.timeout.ms": 30_000,
            "controller.quorum.fetch.timeout.ms": 30_000,
        }
        if node:
            self._properties |= {
                "process.roles": "broker",
                "controller.quorum.voters": f"0@127.0.0.1:{self._relay.server_address[1]}",
                "listeners": f"CLIENT://127.0.0.1:{client},INTERNAL://127.0.0.1:{internal}",
            }
        super()._format(node)

    def _serve(self, broker, *_):
        """Only the line that fetches metadata is slow. Heartbeats have a line of their own."""
        fetching = threading.Event()

        def note(request):
            if request[4:6] == FETCH:
                fetching.set()

        def delay(_):
            came = time.monotonic()
            while fetching.is_set() and time.monotonic() < came + self.lag:
                time.sleep(0.01)

        address = "127.0.0.1", self.ports[0][1]
        with suppress(OSError), socket.create_connection(address) as controller:
            threading.Thread(target=relay, args=(broker, controller, note), daemon=True).start()
            relay(controller, broker, delay)


def relay(source, sink, before):
    """Each message follows its length."""
    with suppress(OSError), source.makefile("rb") as stream:
        while length := stream.read(4):
            message = length + stream.read(int.from_bytes(length))
            before(message)
            sink.sendall(message)
        sink.shutdown(socket.SHUT_WR)
