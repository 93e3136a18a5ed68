"""Ends a process when the run's first process has died, even in the middle of long work.

Every other process holds a TCP connection to the first. Nothing is sent over it. The operating systems keep it alive
however busy either end is, so it closes only when a process or its machine has gone.
"""

import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)
STOPPED = "another process of this run has stopped; start them all again with --resume"
_GRACE_SECONDS = 5  # time to exit normally, in case the first process has simply finished
# With these, a machine that does not answer for 40 s counts as dead.
_KEEPALIVE_OPTIONS = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 5}


def listener(address: str, others: int) -> socket.socket:
    """Open the first process's listening socket. `address` is the one by which the others reach it."""
    if address in ("127.0.0.1", "localhost"):
        return socket.create_server(("127.0.0.1", 0), backlog=others)
    both = socket.has_dualstack_ipv6()
    family = socket.AF_INET6 if both else socket.AF_INET
    return socket.create_server(("", 0), family=family, backlog=others, dualstack_ipv6=both)


@contextmanager
def watchdog(address: str, port: int) -> Iterator[None]:
    """Connect to the first process, and exit if the connection closes while this context is open."""
    released = threading.Event()

    def watch() -> None:
        with suppress(OSError):
            connection.recv(1)
        if not released.wait(_GRACE_SECONDS):
            log.error("torchseg: %s", STOPPED)
            os._exit(1)  # an exception could not interrupt a kernel; checkpoints survive a kill

    with socket.create_connection((address, port)) as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name in _KEEPALIVE_OPTIONS.keys() & vars(socket).keys():
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEPALIVE_OPTIONS[name])
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            released.set()
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
