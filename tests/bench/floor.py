"""What the machine itself adds to a wake-up and to a message, with no fieldpoll involved."""

import time

from measure import scratch_rig

SPACING = 0.07
"""Seconds: about as often as the workloads publish, so that the cores fall asleep as deeply."""


def run(seconds: float) -> tuple[list[float], list[float]]:
    """How late each sleep ended, and how long a line took through mosquitto_pub to a subscriber."""
    with scratch_rig() as rig:
        broker = rig.mosquitto()
        recorder = rig.recorder(broker.port)
        address = ["-h", "127.0.0.1", "-p", str(broker.port)]
        options = ["-t", "floor", "-q", "1", "--nodelay", "--stdin-line"]
        publisher = rig.spawn("publisher", ["mosquitto_pub", *address, *options])
        publisher.send_line("ready")
        recorder.wait_for("floor")
        oversleeps, sent = [], []
        for _ in range(round(seconds / SPACING)):
            due = time.monotonic() + SPACING
            time.sleep(SPACING)
            sent.append(time.monotonic())
            publisher.send_line("reading")
            oversleeps.append(sent[-1] - due)
        publisher.wait_until(lambda: len(recorder.messages) > len(sent), "the last message")
        arrivals = [message.arrived for message in recorder.messages[1:]]
    return oversleeps, [arrived - at for at, arrived in zip(sent, arrivals, strict=True)]
