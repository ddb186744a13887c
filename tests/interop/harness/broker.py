"""A private Mosquitto on loopback."""

import getpass
import signal
from collections.abc import Callable
from pathlib import Path

from .process import Process
from .waiting import free_port


class Mosquitto:
    """Started at once. It keeps its port over restarts and, by default, nothing else.

    `config` follows the `listener` line, so it may add TLS, a password file or more listeners.
    """

    def __init__(self, spawn: Callable[..., Process], directory: Path, config: str = "") -> None:
        self.port = free_port()
        self.config = config
        self._spawn = spawn
        self._config_path = directory / f"mosquitto-{self.port}.conf"
        self.start()

    @property
    def url(self) -> str:
        return f"mqtt://127.0.0.1:{self.port}"

    def start(self) -> None:
        defaults = {
            # Started as root, it would otherwise become a user that cannot read the test's files.
            "user": getpass.getuser(),
            "allow_anonymous": "false" if "password_file" in self.config else "true",
            "max_queued_messages": "1000000",
            "set_tcp_nodelay": "true",
        }
        lines = [f"{key} {value}" for key, value in defaults.items() if key not in self.config]
        lines += [f"listener {self.port} 127.0.0.1", self.config, ""]
        self._config_path.write_text("\n".join(lines))
        self.process = self._spawn("mosquitto", ["mosquitto", "-c", self._config_path])
        self.process.wait_for_log(r"mosquitto version \S+ running")

    def stop(self) -> None:
        self.process.stop()

    def kill(self) -> None:
        self.process.kill()

    def restart(self) -> None:
        self.stop()
        self.start()

    def freeze(self) -> None:
        """Stops it answering, with its sockets still open."""
        self.process.signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.signal(signal.SIGCONT)
