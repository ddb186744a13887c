"""Starts what a test needs in one directory, and ends all of it afterwards."""

import os
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from .broker import Mosquitto
from .process import Process
from .recorder import Recorder
from .waiting import DEADLINE, is_listening

ROOT = Path(__file__).resolve().parents[3]


def fieldpoll_binary() -> Path:
    return Path(os.environ.get("FIELDPOLL") or ROOT / "target/debug/fieldpoll").resolve()


class Rig:
    """A context manager. Children run in `directory`, where their logs are kept."""

    def __init__(self, directory: Path, binary: Path | None = None) -> None:
        self.directory = directory
        self.binary = binary or fieldpoll_binary()
        self.processes: list[Process] = []
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def spawn(
        self, name: str, command: Sequence[str | Path], env: Mapping[str, str] | None = None
    ) -> Process:
        log_path = self.directory / f"{len(self.processes):02}-{name}.log"
        process = Process(command, log_path, env, self.directory)
        self.processes.append(process)
        self._cleanup.callback(process.close)
        return process

    def mosquitto(self, config: str = "") -> Mosquitto:
        return Mosquitto(self.spawn, self.directory, config)

    def recorder(self, port: int, topic: str = "#", **options: Any) -> Recorder:
        recorder = Recorder(port, topic, **options)
        self._cleanup.callback(recorder.close)
        return recorder

    def write_config(self, text: str, name: str = "config.toml") -> Path:
        path = self.directory / name
        path.write_text(text)
        return path

    def daemon(
        self, config: Path, *arguments: str, env: Mapping[str, str] | None = None
    ) -> Process:
        """`fieldpoll run`. Unless the config says otherwise, its state is in `directory/state`."""
        env = {"STATE_DIRECTORY": str(self.directory / "state"), **(env or {})}
        return self.spawn("daemon", [self.binary, "run", "-c", config, *arguments], env)

    def simulator(self, config: Path, *arguments: str, ports: Sequence[Path] = ()) -> Process:
        """`fieldpoll simulate`. Returns once each of `ports` exists."""
        process = self.spawn("simulator", [self.binary, "simulate", "-c", config, *arguments])
        process.wait_until(lambda: all(port.exists() for port in ports), "the simulated ports")
        return process

    def demo(self, mqtt_port: int, web_port: int) -> Process:
        """`fieldpoll demo`. Returns once both ports are open."""
        ports = ["--mqtt-port", str(mqtt_port), "--web-port", str(web_port)]
        process = self.spawn("demo", [self.binary, "demo", *ports])
        process.wait_until(lambda: is_listening(mqtt_port) and is_listening(web_port), "the demo")
        return process

    def fieldpoll(
        self, *arguments: str | Path, timeout: float = DEADLINE
    ) -> subprocess.CompletedProcess[str]:
        """Runs a command to its end, whatever its exit status."""
        return subprocess.run(
            [self.binary, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            cwd=self.directory,
            timeout=timeout,
        )
