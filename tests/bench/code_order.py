"""Rewrites deploy/hot-code.ld from the functions that the daemon runs on a small site.

The kernel maps a program's code 64 KiB at a time, so functions that are never called cost memory
when they lie between those that are. Run this through `tests/bench/run --reorder`.
"""

import re
import subprocess
import time
from pathlib import Path

import workloads
from measure import scratch_rig, start_simulator

from harness import ROOT, fieldpoll_binary

SCRIPT = ROOT / "deploy/hot-code.ld"
SECONDS = 18
HEAD = """\
/* Keeps the code that the daemon runs on a small site together, which saves resident memory.
   Written by `tests/bench/run --reorder`. Names that have gone stale do no harm. */
SECTIONS {
  .text.hot : { *(
    .text .text.startup* .text.unlikely.*
"""
TAIL = """\
  ) }
} INSERT BEFORE .text;
"""
INSTRUMENTS = """
[bus.second]
port = "{port}"
[device]
meter = {{ bus = "second", profile = "hakaru-xm2-110", slave_id = 2 }}
chiller = {{ bus = "second", profile = "smc-inr-244", slave_id = 3 }}
oven = {{ bus = "second", profile = "japansensor-tmhx" }}
"""


def functions_called() -> set[str]:
    """Needs a binary with its symbols."""
    workload = workloads.dead()
    with scratch_rig() as rig:
        broker, profile = rig.mosquitto(), rig.directory / "callgrind.out"
        site = workload.config(str(rig.directory / "line"), broker.url)
        config = rig.write_config(site + INSTRUMENTS.format(port=rig.directory / "second"))
        start_simulator(rig, config, workload.scene())
        options = ["--tool=callgrind", "--demangle=no", f"--callgrind-out-file={profile}"]
        command: list[str | Path] = ["valgrind", *options, rig.binary, "run", "-c", config]
        daemon = rig.spawn("daemon", command, {"STATE_DIRECTORY": str(rig.directory / "state")})
        daemon.wait_for_log("is online")
        time.sleep(SECONDS)
        daemon.stop()
        return set(re.findall(r"^c?fn=\(\d+\) ([\w.$]+)", profile.read_text(), re.MULTILINE))


def with_aliases(called: set[str]) -> set[str]:
    """Identical functions are merged, and any of their names may be the section's."""
    command: list[str | Path] = ["nm", "--defined-only", fieldpoll_binary()]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    symbols = re.findall(r"^(\w+) [tTW] (\S+)$", listing, re.MULTILINE)
    addresses = {address for address, name in symbols if name in called}
    return {name for address, name in symbols if address in addresses}


def pattern(symbol: str) -> str:
    """Leaves out what changes from build to build: hashes and the compiler's suffixes."""
    symbol = re.sub(r"17h[0-9a-f]{16}E.*|\.(llvm|part|isra|constprop|cold).*", "*", symbol)
    if symbol.startswith("_R"):
        symbol = re.sub(r"Cs\w+?_|B\w*?_", "*", symbol)
    # GNU ld takes many minutes over patterns that have a wildcard near their start.
    return ".text." + re.sub(r"\*+", "*", symbol)


def rewrite() -> None:
    patterns = sorted(set(map(pattern, with_aliases(functions_called()))))
    SCRIPT.write_text(HEAD + "".join(f"    {each}\n" for each in patterns) + TAIL)
    print(f"{len(patterns)} patterns in {SCRIPT}")


if __name__ == "__main__":
    rewrite()
