"""The low-bitrate radio network: frames, regions, the radio device, and a virtual gateway to try them on.

from seabrew.radio import RadioDevice

RadioDevice("sensor-state", "udp://127.0.0.1:1780").publish(b"21.5", "site:pisa", topic="temperature")
for reading in RadioDevice("actuator-state", "udp://127.0.0.1:1780").listen():
    print(reading.topic, reading.data)
"""

from seabrew.radio.consumer import Received
from seabrew.radio.device import RadioDevice
from seabrew.radio.interface import Radio
from seabrew.radio.producer import Queued
from seabrew.radio.provisioning import provision

__all__ = ["Queued", "Radio", "RadioDevice", "Received", "provision"]
