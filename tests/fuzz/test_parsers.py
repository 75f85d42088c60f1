"""The fuzzer's targets without the fuzzer: what it found, and a few seeded mutations of each seed."""

import json
import random
from pathlib import Path

import pytest

from tests.fuzz.targets import SEEDS

FINDINGS = json.loads((Path(__file__).parent / "findings.json").read_text())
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


@pytest.mark.parametrize("finding", FINDINGS, ids=lambda finding: finding["what"])
def test_a_finding_stays_mended(finding):
    TARGETS[finding["target"]](bytes.fromhex(finding["hex"]))
