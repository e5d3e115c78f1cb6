"""Ports that stay free until the process that is meant to have them has started."""

import socket


def reserved_port() -> int:
    """A port that nothing listens on, and that the system gives to nobody else for a minute.

    A port that was only probed can be handed out again at once, to another test or to the same
    cluster, in the seconds that a JVM takes to start. This one is left in TIME_WAIT, so only a
    server that names it can have it. Such a server sets SO_REUSEADDR, as Java, Node and asyncio do.
    """
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = server.getsockname()
        with socket.create_connection(address):
            server.accept()[0].close()  # the side that closes first is the one that waits
        return int(address[1])
