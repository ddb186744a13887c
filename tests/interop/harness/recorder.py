"""An MQTT client that keeps every message it receives."""

import json
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion

from .waiting import DEADLINE


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool
    qos: int
    arrived: float
    """On the clock of `time.monotonic`."""

    @property
    def text(self) -> str:
        return self.payload.decode()

    @property
    def json(self) -> Any:
        return json.loads(self.payload)


class Recorder:
    """Subscribed when the constructor returns, and again after the broker restarts.

    `prepare` gets the paho client before it connects, to set TLS or a login. With `client_id`
    the session is persistent.
    """

    def __init__(
        self,
        port: int,
        topic: str = "#",
        client_id: str = "",
        prepare: Callable[[Client], object] | None = None,
    ) -> None:
        self.messages: list[Message] = []
        self.subscribed = threading.Event()
        self._arrival = threading.Condition()
        self.client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id)
        self.client.on_connect = lambda *_: self._subscribe(topic)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _client, _data, message: self._record(message)
        self.client.reconnect_delay_set(1, 1)
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        if not self.subscribed.wait(DEADLINE):
            self.close()
            raise TimeoutError(f"the broker on port {port} did not accept a subscription")

    def _subscribe(self, topic: str) -> None:
        self.client.subscribe(topic, qos=1)

    def _record(self, raw: MQTTMessage) -> None:
        message = Message(raw.topic, bytes(raw.payload), raw.retain, raw.qos, time.monotonic())
        with self._arrival:
            self.messages.append(message)
            self._arrival.notify_all()

    def mark(self) -> int:
        """A value for `since` that leaves out everything received so far."""
        return len(self.messages)

    def matching(self, topic: str, since: int = 0) -> list[Message]:
        """`topic` may have MQTT wildcards, here and in `wait_for`."""
        return [each for each in self.messages[since:] if topic_matches_sub(topic, each.topic)]

    def wait_for(
        self,
        topic: str,
        accept: Callable[[Message], object] = lambda _: True,
        since: int = 0,
        timeout: float = DEADLINE,
    ) -> Message:
        """The first accepted message on `topic`, whether it has already come or not."""
        deadline = time.monotonic() + timeout
        with self._arrival:
            checked = since
            while True:
                for message in self.matching(topic, checked):
                    if accept(message):
                        return message
                checked = self.mark()
                if (left := deadline - time.monotonic()) <= 0:
                    latest = [each.payload for each in self.matching(topic, since)[-3:]]
                    raise TimeoutError(f"waited {timeout:g} s on {topic}; the latest: {latest}")
                self._arrival.wait(left)

    def publish(self, topic: str, payload: str | bytes = "", retain: bool = False) -> None:
        """Returns once the broker has the message."""
        self.subscribed.wait(DEADLINE)
        sent = self.client.publish(topic, payload, qos=1, retain=retain)
        sent.wait_for_publish(DEADLINE)
        if not sent.is_published():
            raise TimeoutError(f"the broker did not acknowledge a message on {topic}")

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()
