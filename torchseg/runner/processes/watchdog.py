"""Ends a process when the run's first one has gone, even in the middle of long work.

Each holds a connection to the first. Nothing is sent: the systems keep it alive, however busy either end is.
"""

import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)
STOPPED = "another process of this run has stopped; start them all again with --resume"
_GRACE_SECONDS = 5  # in which to end in the ordinary way, as the first process may have
_PROBES = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 5}  # a machine that is silent for 40 s has gone


def anchor(address: str, others: int) -> socket.socket:
    """The first process's end. `address` is that by which the others know it."""
    if address in ("127.0.0.1", "localhost"):
        return socket.create_server(("127.0.0.1", 0), backlog=others)
    both = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both else socket.AF_INET
    return socket.create_server(("", 0), family=family, backlog=others, dualstack_ipv6=both)


@contextmanager
def tied_to(address: str, port: int) -> Iterator[None]:
    released = threading.Event()

    def watch() -> None:
        with suppress(OSError):
            line.recv(1)
        if not released.wait(_GRACE_SECONDS):
            log.error("torchseg: %s", STOPPED)
            os._exit(1)  # an exception could not interrupt a kernel; checkpoints survive a kill

    with socket.create_connection((address, port)) as line:
        line.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in _PROBES.keys() & vars(socket).keys():
            line.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _PROBES[name])
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            released.set()
            with suppress(OSError):
                line.shutdown(socket.SHUT_RDWR)
