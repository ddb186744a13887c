"""Simulated devices for the tests of what lies beyond the broker, and a gate in front of it."""

from pathlib import Path

from harness import Process, Rig, free_port

BUSY_DEVICE = """
[device.plc]
bus = "line"
slave_id = 1
interval = "100ms"
point.level.address = "holding:0"
point.setpoint = { address = "holding:1", access = "rw", max = 100 }
point.reset = { address = "holding:2", access = "w", write_value = 1 }
alarm.high = { point = "level", above = 50 }
"""


class Plant:
    """Plays `devices` on a serial line named `line`, and writes daemons' configs for them."""

    def __init__(
        self, rig: Rig, devices: str = BUSY_DEVICE, buses: tuple[str, ...] = ("line",)
    ) -> None:
        self.rig = rig
        self.devices = devices
        ports = [rig.directory / f"tty-{bus}" for bus in buses]
        self._buses = "".join(
            f'[bus.{b}]\nport = "{p}"\n' for b, p in zip(buses, ports, strict=True)
        )
        config = rig.write_config(self._buses + devices, "plant.toml")
        self.simulator = rig.simulator(config, "--json", ports=ports)

    def command(self, line: str) -> None:
        """Returns once the simulator has carried it out."""
        since = len(self.simulator.log)
        self.simulator.send_line(line)
        answer = self.simulator.wait_for_log(r'.*"event":"(done|error)".*\n', since=since)
        if answer[1] == "error":
            raise ValueError(answer[0])

    def config(self, url: str, mqtt: str = "", devices: str | None = None) -> Path:
        devices = self.devices if devices is None else devices
        return self.rig.write_config(f'[mqtt]\nurl = "{url}"\n{mqtt}\n{self._buses}{devices}')

    def writes(self) -> list[str]:
        return [line for line in self.simulator.log.splitlines() if '"event":"write"' in line]


class Gate:
    """A relay to a broker. While it is shut, a subscriber can connect ahead of the daemon."""

    def __init__(self, rig: Rig, broker_port: int) -> None:
        port = free_port()
        self.url = f"mqtt://127.0.0.1:{port}"
        self._rig = rig
        self._ends = [
            f"TCP-LISTEN:{port},bind=127.0.0.1,reuseaddr,fork,nodelay",
            f"TCP:127.0.0.1:{broker_port},nodelay",
        ]
        self._relay: Process | None = None

    def open(self) -> None:
        self._relay = self._rig.spawn("gate", ["socat", *self._ends])

    def shut(self) -> None:
        """Connections that are through already last until one of their ends goes."""
        if self._relay:
            self._relay.kill()


def private_memory(process: Process) -> int:
    """In KiB. Pages of the program's own file are left out: they come and go with the cache."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0])
