"""Waiting for conditions, and finding loopback ports."""

import random
import socket
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

DEADLINE = 60.0
"""Seconds. Long enough for an overloaded machine; a passing test never waits this long."""

# Below the kernel's ephemeral range, so no outgoing connection takes a stopped server's port.
_ports = iter(random.sample(range(20_000, 32_000), 12_000))


def wait_until(probe: Callable[[], T | None], what: str, timeout: float = DEADLINE) -> T:
    """Returns the first true result of `probe`."""
    deadline = time.monotonic() + timeout
    while not (result := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(0.05)
    return result


def free_port() -> int:
    """A loopback port that is free now, and that this process has not handed out before."""
    for port in _ports:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise OSError("no free port is left")


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for_port(port: int, timeout: float = DEADLINE) -> None:
    wait_until(lambda: is_listening(port), f"a listener on port {port}", timeout)
