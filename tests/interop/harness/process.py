"""A child process with a captured log and a writable stdin."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from .waiting import DEADLINE, wait_until

T = TypeVar("T")


def find_program(name: str | Path) -> str:
    """Also looks in /usr/sbin, where Debian puts servers."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if found is None:
        raise FileNotFoundError(f"{name} is not installed; tests/interop/setup installs the peers")
    return found


class Process:
    """Started at once. Its stdout and stderr both go to `log_path`."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log_path: Path,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
    ) -> None:
        self.log_path = log_path
        with log_path.open("wb") as log:
            self.popen = subprocess.Popen(
                [find_program(command[0]), *command[1:]],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                env={**os.environ, **(env or {})},
                cwd=cwd,
                bufsize=0,
            )

    @property
    def pid(self) -> int:
        return self.popen.pid

    @property
    def running(self) -> bool:
        return self.popen.poll() is None

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_until(self, probe: Callable[[], T | None], what: str, timeout: float = DEADLINE) -> T:
        """Like the plain `wait_until`, but fails at once if this process ends first."""

        def probe_while_running() -> T | None:
            was_running = self.running
            result = probe()
            if not result and not was_running:
                status = self.popen.returncode
                raise RuntimeError(f"exit status {status} while waiting for {what}:\n{self.log}")
            return result

        return wait_until(probe_while_running, what, timeout)

    def wait_for_log(
        self, pattern: str, timeout: float = DEADLINE, since: int = 0
    ) -> re.Match[str]:
        """Searches the log from character `since`, such as an earlier `len(process.log)`."""
        what = f"{pattern!r} in {self.log_path.name}"
        return self.wait_until(lambda: re.search(pattern, self.log[since:]), what, timeout)

    def send_line(self, line: str) -> None:
        assert self.popen.stdin is not None
        self.popen.stdin.write(f"{line}\n".encode())

    def signal(self, number: int) -> None:
        self.popen.send_signal(number)

    def wait(self, timeout: float = DEADLINE) -> int:
        """Returns the exit status."""
        status = self.popen.wait(timeout)
        assert self.popen.stdin is not None
        self.popen.stdin.close()
        return status

    def stop(self, timeout: float = DEADLINE) -> int:
        """Sends SIGTERM, to a frozen process too, and returns the exit status."""
        self.signal(signal.SIGTERM)
        self.signal(signal.SIGCONT)
        return self.wait(timeout)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.wait()

    def close(self) -> None:
        """Ends the process, politely if it can."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.stop(timeout=10)
        self.kill()
