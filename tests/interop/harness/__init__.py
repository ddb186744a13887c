"""Child processes, a broker and an MQTT recorder, for the tests and for plain scripts."""

from .broker import Mosquitto
from .process import Process
from .recorder import Message, Recorder
from .rig import ROOT, Rig, fieldpoll_binary
from .waiting import DEADLINE, free_port, is_listening, wait_for_port, wait_until

__all__ = [
    "DEADLINE",
    "ROOT",
    "Message",
    "Mosquitto",
    "Process",
    "Recorder",
    "Rig",
    "fieldpoll_binary",
    "free_port",
    "is_listening",
    "wait_for_port",
    "wait_until",
]
