"""The fuzzer's targets without the fuzzer: a few seeded mutations of each seed."""

import random

import pytest

from tests.fuzz.targets import SEEDS

TARGETS = {target.__name__: target for target in SEEDS}


def mutated(seed, chance):
    at = chance.randrange(len(seed) + 1)
    noise = chance.choice([b"", b"\0", b"\xff", chance.randbytes(chance.randrange(1, 5))])
    return seed[:at] + noise + seed[at + chance.choice([0, len(noise), 1, len(seed)]) :]


@pytest.mark.parametrize("name", TARGETS)
def test_a_parser_refuses_or_accepts_and_never_crashes(name):
    target, chance = TARGETS[name], random.Random(name)
    for seed in SEEDS[target]:
        target(seed)
    for _ in range(100):
        target(mutated(chance.choice(SEEDS[target]), chance))
