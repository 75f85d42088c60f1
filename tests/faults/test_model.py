"""A real server beside a plain model of who may read what. $SEABREW_TEST_STEPS sets the length of the run."""

import os
import random
from collections import Counter
from dataclasses import dataclass, field

import pytest

from seabrew import errors
from seabrew.device import Device
from tests.support import remote
from tests.support.bypass import as_served, force_open

POLICIES = {
    "a": lambda names, level: "a" in names,
    "a and b": lambda names, level: {"a", "b"} <= names,
    "b or c": lambda names, level: bool({"b", "c"} & names),
    "2 of (a, b, c)": lambda names, level: len(names) >= 2,
    "level >= 3": lambda names, level: level >= 3,
    "c and level < 4": lambda names, level: "c" in names and level < 4,
}


@dataclass
class Member:
    device: Device
    names: frozenset = frozenset()
    level: int = 0

    @property
    def attributes(self):
        return ", ".join([*sorted(self.names), f"level = {self.level}"])


@dataclass
class Model:
    server: object
    chance: random.Random
    version: int = 0
    joined: int = 0
    producers: list = field(default_factory=list)
    consumers: list = field(default_factory=list)
    revoked: list = field(default_factory=list)
    dead_keys: list = field(default_factory=list)
    records: list = field(default_factory=list)
    verdicts: Counter = field(default_factory=Counter)

    def draw(self, member):
        member.names = frozenset(name for name in "abc" if self.chance.random() < 0.6)
        member.level = self.chance.choice([member.level, self.chance.randrange(6)])
        return member

    def join_producer(self):
        self.joined += 1
        self.producers.append(self.server.producer(f"p{self.joined}"))

    def join_consumer(self):
        self.joined += 1
        member = self.draw(Member(None))
        member.device = self.server.consumer(f"c{self.joined}", member.attributes)
        self.consumers.append(member)

    def upload(self):
        policy, data = self.chance.choice(list(POLICIES)), self.chance.randbytes(self.chance.randrange(40))
        record = self.chance.choice(self.producers).put(data, policy, refresh=self.chance.random() < 0.5)
        self.records.append((record, policy, data))

    def download(self):
        member = self.chance.choice(self.consumers)
        wanted = self.chance.sample(self.records, min(len(self.records), self.chance.choice([1, 1, 5])))
        page = member.device.get_many(record for record, _, _ in wanted)
        for record, policy, data in wanted:
            if POLICIES[policy](member.names, member.level):
                assert page.opened[record].data == data
                self.verdicts["opened"] += 1
            else:
                assert isinstance(page.failed[record], errors.AccessDenied)
                assert force_open(member.device.keyring.dk, as_served(member.device, record)) is None
                self.verdicts["denied"] += 1

    def try_dead_key(self):
        if self.dead_keys:
            served = as_served(self.chance.choice(self.consumers).device, self.chance.choice(self.records)[0])
            for key in (self.dead_keys[-1], self.chance.choice(self.dead_keys)):
                assert force_open(key, served) is None
            self.verdicts["dead key"] += 1

    def try_revoked_device(self):
        if self.revoked:
            with pytest.raises(errors.Revoked), Device(self.chance.choice(self.revoked)) as device:
                device.refresh()

    def change_attributes(self):
        member = self.chance.choice(self.consumers)
        member.device.refresh()
        names, level, key = member.names, member.level, member.device.keyring.dk
        made = self.server.remote(remote.set_attributes, member.device.name, self.draw(member).attributes)
        self.expect(made, costs=not (names <= member.names and level == member.level))
        if made:
            self.dead_keys.append(key)

    def revoke(self):
        # The more there are, the more go, so that the fleet keeps its size over a long run.
        consumers = self.chance.sample(self.consumers, self.chance.randrange(len(self.consumers) // 3 + 1))
        producers = self.chance.sample(self.producers, self.chance.randrange(len(self.producers) // 2 + 1))
        devices = [member.device for member in consumers] + producers
        if not devices:
            return
        for member in consumers:
            member.device.refresh()
            self.dead_keys.append(member.device.keyring.dk)
        self.expect(self.server.remote(remote.revoke, *(device.name for device in devices)), bool(consumers))
        self.consumers = [member for member in self.consumers if member not in consumers]
        self.producers = [device for device in self.producers if device not in producers]
        for device in devices:
            device.close()
            self.revoked.append(device.folder)

    def rotate(self):
        self.expect(self.server.remote(remote.rotate), costs=True)

    def sweep(self):
        self.server.remote(remote.sweep)

    def restart_device(self):
        member = self.chance.choice(self.consumers)
        member.device.close()
        member.device = Device(member.device.folder)

    def expect(self, made, costs):
        self.version += costs
        assert made == (self.version if costs else None)


WEIGHTS = {
    Model.download: 36,
    Model.upload: 20,
    Model.try_dead_key: 12,
    Model.change_attributes: 8,
    Model.join_consumer: 6,
    Model.revoke: 5,
    Model.try_revoked_device: 4,
    Model.restart_device: 4,
    Model.join_producer: 2,
    Model.rotate: 2,
    Model.sweep: 1,
}


def test_the_system_agrees_with_the_model(server):
    model = Model(server, random.Random(2026))
    for step in (Model.join_producer, *[Model.join_consumer] * 3, Model.upload):
        step(model)
    steps = int(os.environ.get("SEABREW_TEST_STEPS", 200))
    for step in model.chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=steps):
        step(model)
    status = server.status()
    assert (status["key_version"], status["cloud_version"]) == (model.version, model.version)
    assert [entry.id for entry in model.consumers[0].device.list()] == [
        record for record, _, _ in model.records
    ]
    assert min(model.verdicts[kind] for kind in ("opened", "denied", "dead key")) > steps // 50
    print(f"{steps} steps, {model.version} versions, {model.joined} devices, {dict(model.verdicts)}")
