"""What a key update costs the bridge to build, and a consumer to apply."""

from collections.abc import Callable

from benchmarks.timing import Report, in_pairings
from seabrew import abe
from seabrew.broadcast import Receiver, Sender
from seabrew.radio import broadcasts
from seabrew.radio.broadcasts import KeyUpdate
from seabrew.wire.keys import SigningKey

UID = bytes(16)
BRIDGE = SigningKey.generate()


def filled(slots: int, consumers: int) -> Sender:
    sender = Sender.create(slots=slots)
    for _ in range(consumers):
        sender, _ = sender.assign()
    return sender


def building(sender: Sender, update: abe.Update) -> Callable[[], bytes]:
    """From the stored sender to the signed frame and the sender to store."""
    stored, lost = sender.to_bytes(), [sender.high_water // 2]

    def build() -> bytes:
        without = Sender.from_bytes(stored).revoke(lost)
        without.to_bytes()
        return broadcasts.sign(BRIDGE, UID, KeyUpdate.build(without, 0, update.ek, update.dk, lost).content())

    return build


def applying(joined_since: int) -> Callable[[], abe.DecryptionKey]:
    """From the frame's bytes to the updated decryption key, with every check, and without the disk."""
    master, _ = abe.setup()
    key, update = abe.keygen(master, ["a"]), abe.update_mk(master)[1]
    sender = filled(256, 256)
    powers = sender.powers()
    receiver = Receiver.join(powers, 1, sender.private_key(1), 256 - joined_since)
    frame = building(sender, update)()

    def apply() -> abe.DecryptionKey:
        message = broadcasts.read(key.suite, broadcasts.verified(BRIDGE.public, UID, frame))
        if not isinstance(message, KeyUpdate):
            raise TypeError(message)
        opened = message.open(message.follow(receiver, powers), key.version)
        if not abe.updates_agree(key.ek_update, message.ek, opened):
            raise ValueError("The frame didn't open.")
        return abe.update_dk(key, [opened])

    return apply


def main() -> None:
    update = abe.update_mk(abe.setup()[0])[1]
    report = Report("A key update that revokes one consumer", "", "Pairings", "Ratio")
    small, large = (in_pairings(building(filled(slots, slots), update)) for slots in (50, 4000))
    report.row("Build, 50 slots", small)
    report.at_most("Build, 4,000 slots", large, large / small, figure=large / small, target=2)
    for label, joined in (("Apply, 256 slots", 0), ("Apply, 256 slots, 100 joined since", 100)):
        cost = in_pairings(applying(joined))
        report.at_most(label, cost, None, figure=cost, target=10)
    report.print()


if __name__ == "__main__":
    main()
