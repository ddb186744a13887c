"""The flow in deploy/, in the real Node-RED with its core nodes only."""

import csv
import json
import subprocess
import urllib.request

import pytest

from harness import ROOT, free_port
from plant import Gate, Plant

VERSION = "4.1.18"
CHILLER = """
[device.chiller]
bus = "line"
profile = "smc-inr-244"
slave_id = 1
interval = "300ms"
writable = ["setpoint"]
alarm.warm = { point = "temperature", above = 40, message = "Warm, \\"very\\"" }
"""


@pytest.fixture(scope="module")
def program():
    folder = ROOT / f"target/peers/node-red-{VERSION}"
    if not (folder / "package-lock.json").exists():
        options = ["--prefix", folder, "--no-audit", "--no-fund", "--omit=optional"]
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            ["npm", "install", *options, "--ignore-scripts", f"node-red@{VERSION}"], check=True
        )
    return folder / "node_modules/node-red/red.js"


class NodeRed:
    """Runs the flow as shipped, except for the broker's address."""

    def __init__(self, rig, program, broker):
        flow = json.loads((ROOT / "deploy/node-red-flow.json").read_text())
        [node] = [node for node in flow if node["type"] == "mqtt-broker"]
        node.update(broker="127.0.0.1", port=broker.port)
        self.port = free_port()
        settings = {
            "uiHost": "127.0.0.1",
            "uiPort": self.port,
            "flowFile": str(rig.write_config(json.dumps(flow), "flow.json")),
            "disableEditor": True,
            "telemetry": {"enabled": False},
            "externalModules": {"palette": {"allowInstall": False}},
        }
        path = rig.write_config(f"module.exports = {json.dumps(settings)}", "settings.js")
        self.process = rig.spawn("node-red", ["node", program, "-u", rig.directory, "-s", path])
        self.process.wait_for_log("Connected to broker", timeout=180)
        self._readings = rig.directory / "fieldpoll-readings.csv"

    def rows(self):
        text = self._readings.read_text() if self._readings.exists() else ""
        return list(csv.reader(text[: text.rfind("\n") + 1].splitlines()))

    def press(self, inject):
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/inject/{inject}", b"")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def test_the_flow_logs_readings_reports_alarms_and_checks_a_setpoint(
    rig, program, broker, recorder
):
    plant, gate = Plant(rig, CHILLER), Gate(rig, broker.port)
    node_red = NodeRed(rig, program, broker)
    log = node_red.process

    plant.command("alternate chiller temperature 20 21")
    plant.command("trace line on")
    daemon = rig.daemon(plant.config(gate.url))
    plant.simulator.wait_for_log(r'(?s)("PV1".*){5}')
    plant.command("set chiller temperature over_range")
    gate.open()
    log.wait_for_log(r'Alarm raised\]\s+chiller warm \(warning\): Warm, "very"')
    newest = recorder.wait_for("fieldpoll/chiller/state").json["seq"]
    recorder.wait_for("fieldpoll/chiller/backlog", lambda m: m.json["seq"] + 1 >= newest)
    plant.command("set chiller temperature 22.5")
    log.wait_for_log(r"Alarm cleared\]\s+chiller warm")
    recorder.wait_for("fieldpoll/chiller/state", lambda m: m.json["values"]["temperature"] == 22.5)

    sent = [m.json for leaf in ("state", "backlog") for m in recorder.matching(f"+/chiller/{leaf}")]
    wanted = {
        (
            s["time"],
            "chiller",
            str(s["seq"]),
            "temperature",
            value,
            s["quality"].get("temperature", "good"),
        )
        for s in sent
        for value in ["" if s["values"]["temperature"] is None else str(s["values"]["temperature"])]
    }
    log.wait_until(lambda: wanted <= set(map(tuple, node_red.rows())), "every reading in the file")
    rows = node_red.rows()
    assert len(rows) == len(set(map(tuple, rows)))
    assert any(row[4:] == ["", "over_range"] for row in rows)

    node_red.press("fieldpoll-setpoint")
    log.wait_for_log(r"Setpoint confirmed\]\s+setpoint is 25.5")
    assert any("00255" in write for write in plant.writes())
    plant.command("fault chiller exception 1 on writes")
    node_red.press("fieldpoll-setpoint")
    log.wait_for_log(r"Setpoint not set\]\s+failed: ")
    daemon.stop()
    node_red.press("fieldpoll-setpoint")
    log.wait_for_log(r"Setpoint not set\]\s+no result")
    assert log.log.count("no result") == 1
    assert "[error]" not in log.log
