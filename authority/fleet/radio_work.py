"""What revoking one consumer costs each radio network, against sending every other consumer a new key.

That is the paper's baseline BSW-KU: a broadcast of the new encryption key, and a unicast for each consumer.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache

from authority import state
from authority.models import Device, Network
from authority.radio.estimates import estimate_revocation
from seabrew import abe
from seabrew.pairing import get_suite
from seabrew.policy import Attributes
from seabrew.radio.frames import PREFIX_SIZE
from seabrew.radio.traffic import Traffic, of_broadcasts, unicast_rekeying
from seabrew.wire.keys import SIGNATURE_SIZE, SealingKey, SigningKey
from seabrew.wire.statements import KeyGrant


@dataclass(frozen=True)
class RadioWork:
    """For each gateway of the network, if no frame is lost. The newest consumer is the one revoked."""

    network: str
    consumers: int
    broadcast: Traffic
    unicast: Traffic

    @property
    def ratio(self) -> float:
        return self.unicast.airtime / self.broadcast.airtime


def radio_work() -> list[RadioWork]:
    # A slot is handed out by a worker, after the change that the audit log notes.
    slots = tuple(Network.objects.order_by("id").values_list("last_slot", flat=True))
    return _work_at(bytes(state.current().audit_digest), slots)


def sealed_key_size(suite_name: str, attributes: str) -> int:
    suite, parsed = get_suite(suite_name), Attributes.parse(attributes)
    own = len(parsed.to_bytes()) + len(parsed.labels) * (suite.g1_size + suite.g2_size)
    return _fixed_sizes(suite_name)[1] + own


@cache
def _fixed_sizes(suite_name: str) -> tuple[int, int]:
    """A signed encryption key's, and a sealed decryption key's without attributes, from throwaway keys."""
    master, key = abe.setup(suite_name)
    sealed = KeyGrant(1, 1, abe.keygen(master, [])).seal(SigningKey.generate(), SealingKey.generate().public)
    return PREFIX_SIZE + len(key.to_bytes()) + SIGNATURE_SIZE, len(sealed)


@lru_cache(1)
def _work_at(audit_head: bytes, slots: tuple[int, ...]) -> list[RadioWork]:
    suite = state.current().suite
    seated = Device.objects.filter(state=Device.State.ACTIVE, consumer=True).exclude(slot=None)
    keys: dict[int | None, list[str]] = defaultdict(list)
    last_slots = {}
    for network_id, slot, attributes in seated.order_by("slot").values_list("network", "slot", "attributes"):
        keys[network_id].append(attributes)
        last_slots[network_id] = slot
    leaving = [Device(consumer=True, producer=False, network_id=n, slot=s) for n, s in last_slots.items()]
    estimates = {one.network: one for one in estimate_revocation(leaving, rotation=True)}
    size_of = cache(lambda attributes: sealed_key_size(suite, attributes))
    found = []
    for network in Network.objects.filter(name__in=estimates).order_by("name"):
        plan, ours, held = network.plan, estimates[network.name], keys[network.pk]
        first = of_broadcasts(plan, [_fixed_sizes(suite)[0]])
        rest = unicast_rekeying(plan, map(size_of, held[:-1]))
        duration = first.airtime / plan.region.duty_cycle + rest.duration if rest.frames else first.duration
        unicast = Traffic(
            first.frames + rest.frames, first.size + rest.size, first.airtime + rest.airtime, duration
        )
        broadcast = Traffic(ours.frames, ours.size, ours.airtime, ours.duration)
        found.append(RadioWork(network.name, len(held), broadcast, unicast))
    return found
