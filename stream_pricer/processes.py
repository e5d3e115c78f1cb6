"""Ports, signals, memory, tasks and child processes."""

import asyncio
import ctypes
import gc
import signal
import socket
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_PR_SET_PDEATHSIG = 1


def reserved_port(wanted: int = 0) -> int:
    """A free port that the system gives to nobody else for a minute, as it would one only probed.

    It is left in TIME_WAIT, so only a server that names it, and sets SO_REUSEADDR, can have it.
    """
    with socket.create_server(("127.0.0.1", wanted)) as server:
        address = server.getsockname()
        with socket.create_connection(address):
            server.accept()[0].close()  # the side that closes first is the one that waits
        return int(address[1])


def port_is_free(port: int) -> bool:
    with suppress(OSError), socket.create_server(("127.0.0.1", port)):
        return True
    return False


def die_with_parent() -> Callable[[], object] | None:
    """A `preexec_fn` by which Linux kills a child whose parent is killed."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def cancel_on_signals() -> None:
    """Make the first SIGINT, SIGTERM or SIGHUP cancel the running task, and the rest do nothing."""
    task = asyncio.current_task()
    loop = asyncio.get_running_loop()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())


def tune_memory() -> None:
    # Decoding makes many short-lived containers and no cycles, so collect seldom.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    # glibc returns large freed blocks to the kernel, to be faulted in again for the next fetch,
    # until it has seen a still larger one freed.
    bytes(16_000_000)


async def first_of(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs until one returns or raises; the others are cancelled, and clean up, first."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


@contextmanager
def without_gc() -> Iterator[None]:
    """Loading makes millions of objects and no garbage, and the collector would double its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
