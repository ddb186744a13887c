"""The serial workloads, and the least time in which a wire can carry each.

Nothing here uses fieldpoll's planner.
"""

import random
from dataclasses import dataclass, field, replace
from functools import cache

FUNCTIONS = {"discrete": 2, "holding": 3, "input": 4}
REQUEST_CHARACTERS = 8
REPLY_OVERHEAD = 5
MOST_REGISTERS = 125


@dataclass(frozen=True)
class Read:
    start: int
    count: int


@dataclass(frozen=True)
class Device:
    name: str
    slave_id: int
    table: str
    addresses: tuple[int, ...]
    """In rising order."""
    delay: float
    silence: float = 0
    holes: tuple[int, ...] = ()
    profile: str = ""
    interval: float = 0
    alive: bool = True


@dataclass(frozen=True)
class Workload:
    baud: int
    format: str
    devices: list[Device]
    options: list[str] = field(default_factory=list)

    @property
    def live(self) -> list[Device]:
        return [device for device in self.devices if device.alive]

    @property
    def character(self) -> float:
        data, parity, stop = list(self.format)
        return (1 + int(data) + (parity != "N") + int(stop)) / self.baud

    def silence(self, device: Device) -> float:
        return max(device.silence, 0.00175 if self.baud > 19200 else 3.5 * self.character)

    def cost(self, device: Device, read: Read) -> float:
        data = (read.count + 7) // 8 if device.table == "discrete" else 2 * read.count
        characters = REQUEST_CHARACTERS + REPLY_OVERHEAD + data
        return characters * self.character + device.delay + self.silence(device)

    def best_plan(self, device: Device) -> tuple[float, list[Read]]:
        """The cheapest legal reads and their time, by trying every end for each first read."""

        @cache
        def cheapest(wanted: tuple[int, ...]) -> tuple[float, list[Read]]:
            choices = []
            for taken, last in enumerate(wanted, 1):
                read = Read(wanted[0], last - wanted[0] + 1)
                if read.count > MOST_REGISTERS or any(read.start < h < last for h in device.holes):
                    break
                time, rest = cheapest(wanted[taken:])
                choices.append((self.cost(device, read) + time, [read, *rest]))
            return min(choices, key=lambda choice: choice[0], default=(0.0, []))

        return cheapest(device.addresses)

    @property
    def limit(self) -> float:
        return sum(self.best_plan(device)[0] for device in self.live)

    def config(self, port: str, broker: str) -> str:
        """A plain list of points: no groups, no holes, no reply times."""
        lines = [f'mqtt.url = "{broker}"', "[bus.line]", f'port = "{port}"']
        lines += [f"baud = {self.baud}", f'format = "{self.format}"', *self.options]
        for device in self.devices:
            lines += [f"[device.{device.name}]", 'bus = "line"', f"slave_id = {device.slave_id}"]
            lines.append(f'interval = "{device.interval}s"')
            if device.profile:
                lines.append(f'profile = "{device.profile}"')
            else:
                lines += [f'point.r{a}.address = "{device.table}:{a}"' for a in device.addresses]
        return "\n".join(lines)

    def scene(self) -> str:
        """The simulator's script."""
        lines = ["trace line on"]
        for device in self.devices:
            lines += [f"delay {device.name} {device.delay}s", f"motion {device.name} 1"]
            lines += [f"hole {device.name} {device.table}:{hole}" for hole in device.holes]
            if device.table == "discrete":
                lines.append(f"alternate {device.name} discrete:0 0 1")
            if not device.alive:
                lines.append(f"kill {device.name}")
        return "\n".join(lines)


def panel() -> Workload:
    registers = (4001, 4008, 4009, 4010, 4017, 4036, 4037, 4038)
    meters = [Device(f"meter{n}", n, "input", registers, 0.010) for n in range(1, 5)]
    inputs = [
        Device(f"inputs{n}", n, "discrete", tuple(range(8)), 0.014, 0.005, profile="fcbi")
        for n in range(5, 9)
    ]
    return Workload(9600, "8E1", meters + inputs)


def dead() -> Workload:
    devices = [replace(each, alive=each.slave_id not in (2, 6)) for each in panel().devices]
    return Workload(9600, "8E1", devices, ['timeout = "200ms"', "retry = 2"])


def scattered(seed: int, holes: int = 0) -> Workload:
    draw = random.Random(seed)
    devices = []
    for n in range(1, 9):
        order = draw.sample(range(400), 400)
        wanted, missing = tuple(sorted(order[:40])), tuple(order[40 : 40 + holes])
        devices.append(Device(f"plc{n}", n, "holding", wanted, 0.002, holes=missing))
    return Workload(115200, "8N1", devices)


def mixed() -> Workload:
    """About half of the wire's time."""
    intervals = [0.1] * 3 + [1.0] * 10 + [10.0] * 10
    devices = [
        Device(f"plc{n}", n, "holding", (0, 1, 2, 3), 0.005, interval=interval)
        for n, interval in enumerate(intervals, 1)
    ]
    return Workload(38400, "8N1", devices)
