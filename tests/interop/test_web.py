"""The status page in headless Chromium, and the metrics in Prometheus's own parser."""

import os
import re
import signal
import socket
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.openmetrics.parser import text_string_to_metric_families

from harness import DEADLINE, ROOT, Process, free_port, is_listening, wait_until
from harness.process import find_program

MARKUP = '<b>炉</b> "{{ 7*7 }}" \\ <img src=x onerror=alert(1)>'
PASSWORD = "correct-horse-battery"
SCREENSHOTS = ROOT / "target/screenshots"
OFFLINE_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]
DEVICES = f"""
[bus.line]
port = "tcp://127.0.0.1:PORT"
interval = "200ms"
timeout = "2s"
retry = 0
offline_after = 2

[device.oven]
bus = "line"
slave_id = 1
label = '{MARKUP}'
point.heat = {{ address = "holding:0", scale = 0.1, unit = "<i>°C</i>", label = '{MARKUP}' }}
point.total = {{ address = "holding:1", type = "u64" }}
point.probe = {{ address = "holding:5", invalid = {{ 0x7FFF = "over_range" }} }}
alarm.too_hot = {{ point = "heat", above = 100, severity = "critical", message = '{MARKUP}' }}
"""
SCRIPT = "set oven heat 20\nset oven total 18446744073709551615\nset oven probe 1\n"

expect.set_options(timeout=DEADLINE * 1000)


@dataclass
class Site:
    port: int
    config: Path
    daemon: Process
    simulator: Process

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def get(self, path):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url + path, timeout=DEADLINE) as response:
            return response.read().decode()


def start_site(rig, broker, more_devices="", web=True):
    port = free_port()
    config = rig.write_config(
        f'mqtt = {{ url = "{broker.url}", username = "me", password = "{PASSWORD}" }}\n'
        + (f'web.listen = "127.0.0.1:{port}"\n' if web else "")
        + DEVICES.replace("PORT", str(free_port()))
        + more_devices
    )
    simulator = rig.simulator(config, "--script", str(rig.write_config(SCRIPT, "script")))
    simulator.wait_for_log("ready")
    daemon = rig.daemon(config)
    if web:
        daemon.wait_until(lambda: is_listening(port), "the status page")
    return Site(port, config, daemon, simulator)


@pytest.fixture
def site(rig, broker):
    return start_site(rig, broker)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        path = find_program(os.environ.get("CHROMIUM", "chromium"))
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE_BROWSER)


@pytest.fixture
def page(browser):
    """Fails the test on a script error, a policy violation or a request to another host."""
    problems = []
    with browser.new_context(viewport={"width": 1400, "height": 900}) as context:
        page = context.new_page()
        page.set_default_timeout(DEADLINE * 1000)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda line: "Policy" in line.text and problems.append(line.text))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or problems.append(r))
        yield page
    assert problems == []


def reading(page, point):
    return page.locator(f".point[data-key={point}] .reading")


def tile(page, name):
    return page.locator(f".tile[data-key={name}] strong")


def test_values_change_without_a_reload_and_leave_a_trend(site, page):
    page.goto(site.url)
    expect(reading(page, "heat").locator(".value")).to_have_text("20.0")
    expect(reading(page, "total")).to_have_text("18446744073709551615")
    trend = page.locator(".point[data-key=heat] svg title")
    expect(trend).to_have_text("Steady")

    site.simulator.send_line("set oven heat 42.5")
    site.simulator.send_line("set oven probe over_range")
    expect(reading(page, "heat").locator(".value")).to_have_text("42.5")
    expect(reading(page, "probe")).to_have_text("over range")
    expect(trend).to_contain_text("Between 20 and 42.5")


def test_an_alarm_appears_and_clears_and_markup_stays_text(site, page):
    page.goto(site.url)
    expect(reading(page, "heat")).to_have_text("20.0<i>°C</i>")
    expect(tile(page, "Alarms")).to_have_text("None active")

    site.simulator.send_line("set oven heat 150")
    expect(page.locator("#alarms .alarm")).to_contain_text("oven: too hot")
    for selector in [".alarm .message", ".event .message", ".device h3", "[data-key=heat] dt"]:
        expect(page.locator(selector)).to_have_text(MARKUP)
    assert page.locator("main :is(b, i, img)").count() == 0

    site.simulator.send_line("set oven heat 20")
    expect(page.locator(".event .badge")).to_have_text(["Cleared", "Raised"])
    expect(page.locator("#alarms .alarm")).to_have_count(0)


def test_the_bus_and_a_silent_device_are_shown(site, page):
    page.goto(site.url)
    page.get_by_text("Read plan: 1 request").click()
    expect(page.locator(".bus details td").first).to_have_text("holding:0-5")
    expect(page.locator(".bus td.number").first).to_have_text(re.compile(r"[\d.]+ m?s"))
    expect(page.locator(".frame.sent code").first).to_contain_text("01 03 00 00 00 06")

    site.simulator.send_line("kill oven")
    expect(page.locator(".device header .badge")).to_have_text("Offline")
    expect(reading(page, "heat")).to_have_text("no response")
    expect(page.locator(".bus td.trouble").first).to_be_visible()
    expect(page.locator(".bus details td").first).to_be_visible()


def test_a_lost_broker_shows_with_its_outbox(site, broker, page):
    page.goto(site.url)
    expect(tile(page, "Broker")).to_have_text("Connected")
    broker.stop()
    expect(tile(page, "Broker")).to_have_text("Not connected")
    site.simulator.send_line("set oven heat 30")
    expect(tile(page, "Outbox")).to_have_text(re.compile(r"\d+ waiting"))
    assert site.get("/healthz") == "ok\n"
    assert all(PASSWORD not in site.get(path) for path in ["/api/status", "/metrics"])


def test_the_page_says_when_it_has_lost_the_daemon(rig, site, page):
    page.goto(site.url)
    link, notice = page.locator("#link"), page.get_by_role("alert")
    expect(link).to_have_text("Live")

    site.daemon.signal(signal.SIGSTOP)
    expect(notice).to_contain_text("Lost contact")
    site.daemon.signal(signal.SIGCONT)
    expect(notice).to_be_hidden()

    assert site.daemon.stop() == 0
    expect(link).to_have_text("No connection")
    rig.daemon(site.config)
    expect(link).to_have_text("Live")


def test_one_of_hundreds_of_devices_can_be_found(rig, broker, page):
    pumps = "".join(
        f'[device.pump_{n}]\nbus = "line"\nslave_id = {n}\ninterval = "10s"\n'
        'point.flow.address = "holding:0"\n'
        for n in range(2, 241)
    )
    site = start_site(rig, broker, pumps)
    page.goto(site.url)
    expect(page.locator("#range")).to_have_text("1–12 of 240")
    page.get_by_label("Next devices").click()
    expect(page.locator(".device h3")).to_have_text([f"pump_{n}" for n in range(13, 25)])
    page.screenshot(path=SCREENSHOTS / "large.png", full_page=True)

    site.simulator.send_line("set pump_234 flow 77")
    page.get_by_role("searchbox").fill("PUMP_234")
    expect(page.locator(".device h3")).to_have_text(["pump_234"])
    expect(reading(page, "flow")).to_have_text("77")

    page.get_by_role("searchbox").clear()
    page.get_by_label("Problems only").check()
    site.simulator.send_line("set oven heat 150")
    expect(page.locator(".device h3")).to_have_text([MARKUP])


def test_the_demo_fits_a_phone_and_a_desktop_in_light_and_dark(rig, page):
    port = free_port()
    demo = rig.demo(free_port(), port)
    page.goto(demo.wait_for_log(f"http://127.0.0.1:{port}")[0])
    expect(tile(page, "Devices")).to_have_text("4 of 4 online")
    backgrounds = set()
    for width in [360, 1400]:
        for scheme in ["light", "dark"]:
            page.set_viewport_size({"width": width, "height": 900})
            page.emulate_media(color_scheme=scheme)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
            page.screenshot(path=SCREENSHOTS / f"demo-{width}-{scheme}.png", full_page=True)
    assert len(backgrounds) == 2


def test_prometheus_parses_the_metrics(site):
    def scrape():
        families = text_string_to_metric_families(site.get("/metrics"))
        samples = {(s.name, s.labels.get("point")): s for f in families for s in f.samples}
        polls = samples.get(("fieldpoll_polls_total", None))
        return polls and polls.value >= 2 and samples

    samples = wait_until(scrape, "two polls")
    assert samples["fieldpoll_reading", "heat"].value == 20
    assert samples["fieldpoll_device_info", None].labels["label"] == MARKUP
    assert samples["fieldpoll_device_up", None].value == 1
    assert samples["fieldpoll_requests_total", None].value >= 2


def test_a_request_that_never_ends_is_cut_off(site):
    with socket.create_connection(("127.0.0.1", site.port), timeout=DEADLINE) as slow:
        slow.sendall(b"GET /api/status HTTP/1.1\r\nHost: loc")
        assert site.get("/healthz") == "ok\n"
        assert b"200 OK" not in slow.makefile("rb").read()


def test_the_page_has_a_thread_only_when_it_is_on(rig, broker, recorder):
    def threads(site):
        return [path.read_text() for path in Path(f"/proc/{site.daemon.pid}").glob("task/*/comm")]

    off = start_site(rig, broker, web=False)
    recorder.wait_for("fieldpoll/oven/state")
    assert "web\n" not in threads(off)
    off.daemon.stop()

    on = start_site(rig, broker)
    on.get("/healthz")
    assert "web\n" in threads(on)
