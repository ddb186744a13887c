"""mbpoll, a libmodbus master, against `fieldpoll simulate`."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from harness import DEADLINE, free_port

CONFIG = """
bus.panel.port = "{directory}/panel"
bus.rs232.port = "{directory}/rs232"
bus.lan.port = "tcp://127.0.0.1:{port}"
device.meter = {{ bus = "panel", profile = "hakaru-xm2-110", slave_id = 3 }}
device.inputs = {{ bus = "panel", profile = "fcbi", slave_id = 4 }}
device.oven = {{ bus = "rs232", profile = "japansensor-tmhx" }}

[device.plc]
bus = "lan"
slave_id = 17
point.flow = {{ address = "input:16", type = "f32", order = "CDAB" }}
point.total = {{ address = "holding:20", type = "i32", access = "rw" }}
"""


class Site:
    def __init__(self, rig):
        self.port = free_port()
        self.directory = rig.directory
        self.config = rig.write_config(CONFIG.format(directory=rig.directory, port=self.port))
        self.simulator = rig.simulator(self.config, "--json")
        self.simulator.wait_for_log('"ready"')

    def command(self, line):
        since = len(self.simulator.log)
        self.simulator.send_line(line)
        answer = self.simulator.wait_for_log(r'\{"event":"(done|error)".*\n', since=since)
        return json.loads(answer[0])["result"]

    def mbpoll(self, device, options, *values):
        """Returns the values that mbpoll shows, or its complaint."""
        link, target = {
            "meter": ("-m rtu -a 3 -b 9600 -P even", self.directory / "panel"),
            "inputs": ("-m rtu -a 4 -b 9600 -P even", self.directory / "panel"),
            "oven": ("-m rtu -a 1 -b 9600 -P none -s 2", self.directory / "rs232"),
            "plc": (f"-a 17 -m tcp -p {self.port}", "127.0.0.1"),
        }[device]
        command = ["mbpoll", *f"-1 -0 -q -o 10 {link} {options}".split(), target, "--", *values]
        result = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
        if result.returncode:
            return result.stderr.strip().rpartition(": ")[2]
        return re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)


@pytest.fixture
def site(rig):
    return Site(rig)


def test_the_instruments_read_as_their_manuals_say(site):
    site.command("set meter voltage_rs 201.5")
    site.command("set inputs discrete:0 1 0 0 1 1 0 1 0")
    site.command("set oven temperature -12.5")
    meter = site.mbpoll("meter", "-t 3:hex -r 4001 -c 8")
    assert meter == ["0xFFFF", *["0x0000"] * 6, f"0x{2015:04X}"]
    assert site.mbpoll("inputs", "-t 1 -r 0 -c 8") == list("10011010")
    assert site.mbpoll("inputs", "-t 4:hex -r 500") == ["0x0022"]
    assert site.mbpoll("oven", "-t 4:hex -r 256 -c 4") == ["0xFF83", "0x0010", "0xFF83", "0x03B6"]


def test_the_instruments_refuse_as_their_manuals_say(site):
    assert site.mbpoll("oven", "-r 259 -c 2") == "Illegal data address"
    assert site.mbpoll("oven", "-r 769", "1001") == "Illegal data value"
    assert site.mbpoll("oven", "-r 288", "900", "800") == "Illegal function"
    assert site.mbpoll("meter", "-t 4 -r 4001") == "Illegal function"
    assert site.mbpoll("inputs", "-t 1 -r 0 -c 9") == "Illegal data value"


def test_writes_reach_the_devices(site):
    assert site.mbpoll("oven", "-r 769", "800") == []
    assert site.command("get oven emissivity") == 0.8
    assert site.command("get oven emissivity_saved") == 0.95
    assert site.mbpoll("plc", "-t 4:int -B -r 20", "-70000") == []
    assert site.command("get plc total") == -70000
    assert site.mbpoll("plc", "-t 0 -r 5", *"1011000011") == []
    assert site.mbpoll("plc", "-t 0 -r 6", "1") == []
    assert site.mbpoll("plc", "-t 0 -r 5 -c 10") == list("1111000011")
    site.command("counts")
    functions = re.findall(r'"event":"write".*"function":(\d+)', site.simulator.log)
    assert functions == ["6", "16", "15", "5"]


def test_a_float_with_its_low_word_first(site):
    site.command("set plc flow 230.1")
    assert site.mbpoll("plc", "-t 3:float -r 16") == ["230.1"]


@pytest.mark.parametrize(
    ("command", "options", "complaint"),
    [
        ("fault meter busy", "", "Slave device or server is busy"),
        ("hole meter input:4001", "", "Illegal data address"),
        ("kill meter", "-o 0.3", "Connection timed out"),
        ("counts", "-o 0.3 -b 19200", "Connection timed out"),
        ("counts", "-o 0.3 -s 2", "Connection timed out"),
    ],
)
def test_faults_show_and_heal(site, command, options, complaint):
    site.command(command)
    assert site.mbpoll("meter", f"-t 3:hex -r 4001 {options}") == complaint
    site.command("heal meter")
    assert site.mbpoll("meter", "-t 3:hex -r 4001") == ["0xFFFF"]


def test_the_links_outlive_stdin_but_not_the_simulator(rig, site):
    site.simulator.popen.stdin.close()
    second = rig.fieldpoll("simulate", "-c", site.config)
    assert (second.returncode, "replaces no file" in second.stderr) == (2, True)
    assert site.mbpoll("inputs", "-t 4:hex -r 500") == ["0x0022"]
    assert site.simulator.stop() == 0
    assert not any(map(Path.is_symlink, rig.directory.iterdir()))


def test_a_script_sets_the_scene_before_the_ports_open(rig):
    config = rig.write_config(CONFIG.format(directory=rig.directory, port=free_port()))
    script = rig.write_config("unplug rs232\nset oven temperature 1.5\n", "scene.txt")
    simulator = rig.simulator(config, "--script", str(script))
    simulator.send_line("get oven temperature")
    simulator.wait_for_log(r"done: get oven temperature = 1\.5")
    assert [(rig.directory / port).exists() for port in ("panel", "rs232")] == [True, False]

    script.write_text("# a comment\ndelay oven soon\n")
    refused = rig.fieldpoll("simulate", "-c", config, "--script", script)
    assert (refused.returncode, "scene.txt:2:" in refused.stderr) == (2, True)
