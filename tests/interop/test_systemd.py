"""The unit file, as systemd's own tools judge it."""

import re
import subprocess

import pytest

from harness import ROOT, fieldpoll_binary

UNIT = (ROOT / "systemd/fieldpoll.service").read_text()


def analyze(tmp_path, unit, *arguments):
    path = tmp_path / "fieldpoll.service"
    # `verify` wants the program to exist.
    path.write_text(unit.replace("/usr/bin/fieldpoll", str(fieldpoll_binary())))
    return subprocess.run(["systemd-analyze", *arguments, path], capture_output=True, text=True)


def verify(tmp_path, unit):
    return analyze(tmp_path, unit, "verify", "--recursive-errors=no", "--man=no")


def test_the_unit_verifies(tmp_path):
    result = verify(tmp_path, UNIT)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_misspelt_key_would_not_verify(tmp_path):
    result = verify(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSeconds"))
    assert result.returncode != 0
    assert "WatchdogSeconds" in result.stderr


def test_exposure_is_at_most_2(tmp_path):
    result = analyze(tmp_path, UNIT, "security", "--offline=yes", "--threshold=20")
    assert result.returncode == 0, result.stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.parametrize(
    "key", ["DeviceAllow", "DevicePolicy", "PrivateDevices", "PrivateUsers", "ProtectClock"]
)
def test_nothing_shuts_out_a_port_that_is_plugged_in_later(key):
    assert not re.search(rf"^{key}=", UNIT, re.MULTILINE)


def test_the_status_that_stops_restarts_is_that_of_a_bad_config(rig):
    status = int(re.search(r"^RestartPreventExitStatus=(\d+)$", UNIT, re.MULTILINE)[1])
    config = rig.write_config("timout = 1\n")
    assert rig.daemon(config).wait() == status
