"""What each primitive really computes, beside the paper's table: `python -m benchmarks.operations`.

The counts are of the calls that reach the pairing suite while the primitive runs, from bytes where it
takes a ciphertext, and with no hash remembered.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Sized
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from rich.table import Table

from benchmarks.timing import Work, print_table
from seabrew import abe, broadcast
from seabrew.abe.leaves import hash_label
from seabrew.pairing import Suite, get_suite

COLUMNS = ("pairings", "final exp.", "G1 exp.", "G2 exp.", "GT exp.", "hashes", "checked")

NOTES = """\
checked: points decoded, each with its subgroup check.
paper: its pairings / exponentiations in G0 (our G1 and G2) / exponentiations in its G1 (our GT).
KeyGen: one more than the paper's count, which leaves out g^r.
Encrypt: one more than the paper's count, which leaves out C = h^s.
Decrypt: the exponentiations are the Fujisaki-Okamoto check, which encrypts again. An AND needs no
  interpolation; a threshold gate pays for it with two exponentiations in G1 a leaf, and none in GT.
UpdateDK: a consumer also derives the new h, which that check needs."""


def count(suite: Suite, work: Work) -> Counter[str]:
    counts: Counter[str] = Counter()
    inside = False

    def counted(original: Callable[..., Any], column: str, many: bool) -> Callable[..., Any]:
        def call(first: Sized, *rest: Any) -> Any:
            nonlocal inside
            if inside:
                return original(first, *rest)
            counts[column] += len(first) if many else 1
            # A method that handles many items may call the one that handles one.
            inside = True
            try:
                return original(first, *rest)
            finally:
                inside = False

        return call

    methods: list[tuple[object, str, str, bool]] = [
        (suite, "start_pairing", "pairings", True),
        (suite, "finish_pairing", "final exp.", False),
        (suite, "gt_pow", "GT exp.", False),
        (suite, "hash_to_g1", "hashes", False),
    ]
    for group, column in ((suite.g1, "G1 exp."), (suite.g2, "G2 exp.")):
        methods += [(group, name, column, name != "mul") for name in ("mul", "mul_each", "mul_generator")]
        methods.append((group, "decode", "checked", False))
    hash_label.cache_clear()
    with ExitStack() as stack:
        stack.enter_context(patch.object(suite, "parallel", False))
        for owner, name, column, many in methods:
            stack.enter_context(patch.object(owner, name, counted(getattr(owner, name), column, many)))
        work()
    return counts


def primitives(suite: Suite, n: int) -> dict[str, tuple[Work, str]]:
    """Each primitive, with the paper's pairings and exponentiations in G0 and in its G1."""
    mk, ek = abe.setup(suite)
    names = [f"a{i}" for i in range(n)]
    dk, update = abe.keygen(mk, names), abe.update_mk(mk)[1]
    every, half = " and ".join(names), f"{(n + 1) // 2} of ({', '.join(names)})"
    data = {policy: abe.encrypt(ek, policy, b"").to_bytes() for policy in (every, half)}

    def read(policy: str) -> abe.Ciphertext:
        return abe.Ciphertext.from_bytes(data[policy])

    sender, slot = broadcast.Sender.create(suite, 2).assign()
    receiver = broadcast.Receiver.join(sender.powers(), slot, sender.private_key(slot), slot)
    sealed = sender.seal(update.dk.scalar)
    return {
        "Setup": (lambda: abe.setup(suite), ""),
        "KeyGen": (lambda: abe.keygen(mk, names), f"0 / {2 * n + 1} / 0"),
        "Encrypt": (lambda: abe.encrypt(ek, every, b""), f"0 / {2 * n} / 1"),
        "Decrypt, AND": (lambda: abe.decrypt(dk, read(every)), f"{2 * n + 1} / 0 / {n + 2}"),
        f"Decrypt, {(n + 1) // 2} of {n}": (lambda: abe.decrypt(dk, read(half)), ""),
        "UpdateMK": (lambda: abe.update_mk(mk), ""),
        "UpdateEK": (lambda: abe.update_ek(ek, update.ek), ""),
        "UpdateCP": (lambda: abe.update_cp(read(every), [update.cp]), "0 / 1 / 0"),
        "UpdateDK, cloud": (lambda: abe.update_field(dk.field, update.dk), "0 / 1 / 0"),
        "UpdateDK, consumer": (lambda: abe.update_dk(dk, [update.dk]), "0 / 1 / 0"),
        "Seal a broadcast": (lambda: sender.seal(update.dk.scalar), ""),
        "Open a broadcast": (lambda: receiver.open(sealed), ""),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--attributes", type=int, default=20, choices=range(1, 1025), metavar="N")
    n, suite = parser.parse_args().attributes, get_suite()
    table = Table("Primitive", *COLUMNS, "paper", title=f"Operations for {n} attributes")
    for name, (work, paper) in primitives(suite, n).items():
        counts = count(suite, work)
        table.add_row(name, *(str(counts[column] or "") for column in COLUMNS), paper)
    print_table(table)
    print(NOTES)


if __name__ == "__main__":
    main()
