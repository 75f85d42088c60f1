"""The scheme against Charm's own BSW07, which the paper builds on, and the two suites against each other."""

import pytest

from seabrew import abe, broadcast
from seabrew.abe.encryption import recover_blinding
from seabrew.abe.sharing import lagrange
from seabrew.errors import InvalidData
from seabrew.pairing import get_suite
from seabrew.policy import Attributes
from tests.scheme.attacks import opens_with

pytestmark = pytest.mark.charm


@pytest.fixture(scope="module")
def suite():
    pytest.importorskip("charm.toolbox.pairinggroup", reason="Charm is not installed (docs/charm.md)")
    return get_suite("charm-ss512")


def in_g2(point):
    """The curve has one group, but Charm's schemes check which name a point goes by."""
    charm = get_suite("charm-ss512").charm
    return charm.deserialize(b"2" + charm.serialize(point)[1:])


class Bsw07:
    """Charm's scheme, given our master key. A name becomes the text that our suite has Charm hash."""

    def __init__(self, mk):
        from charm.schemes.abenc.abenc_bsw07 import CPabe_BSW07
        from charm.toolbox.pairinggroup import ZR

        suite, ek, g = mk.suite, mk.encryption_key, mk.suite.g1.generator
        self.scheme = CPabe_BSW07(suite.charm)
        f = suite.g1.mul(g, suite.invert(mk.beta))
        self.pk = {"g": g, "g2": in_g2(g), "h": ek.update.point, "f": f, "e_gg_alpha": ek.element}
        self.mk = {"beta": suite.charm.init(ZR, mk.beta), "g2_alpha": in_g2(suite.g1.mul(g, mk.alpha))}

    @staticmethod
    def name(label):
        from seabrew.pairing.charm_ss512 import hash_input

        return hash_input(label)

    def names(self, attributes):
        return [self.name(label) for label in Attributes.parse(attributes).labels]

    def key(self, dk):
        d_j, d_prime = ({self.name(label): pair[i] for label, pair in dk.parts.items()} for i in (0, 1))
        d_j = {name: in_g2(point) for name, point in d_j.items()}
        return {"D": in_g2(dk.field.point), "Dj": d_j, "Djp": d_prime, "S": list(d_j)}


def test_our_keys_and_updates_work_on_ciphertexts_of_bsw07(mk, ek):
    theirs, dk, message = Bsw07(mk), abe.keygen(mk, "a, c"), ek.suite.gt_pow(ek.element, 12345)
    ciphertext = theirs.scheme.encrypt(
        theirs.pk, message, "({} or {}) and {}".format(*theirs.names("a, b, c"))
    )
    assert theirs.scheme.decrypt(theirs.pk, theirs.key(dk), ciphertext) == message

    g1, update = ek.suite.g1, abe.update_mk(mk)[1]
    (moving,) = abe.update_moving([bytes(4) + g1.encode(ciphertext["C"])], update.cp)
    ciphertext["C"] = g1.decode(moving[4:])
    assert theirs.scheme.decrypt(theirs.pk, theirs.key(dk), ciphertext) != message
    assert theirs.scheme.decrypt(theirs.pk, theirs.key(abe.update_dk(dk, [update.dk])), ciphertext) == message


def test_a_key_of_bsw07_opens_our_ciphertext(mk, ek):
    theirs, attributes, encode = Bsw07(mk), Attributes.parse("a, c, n = 5"), ek.suite.g1.encode
    key = theirs.scheme.keygen(theirs.pk, theirs.mk, theirs.names(attributes))
    data = b"\1\2\3" + ek.update.fields() + encode(key["D"]) + ek.authority
    data += len(attributes.to_bytes()).to_bytes(2) + attributes.to_bytes()
    data += b"".join(encode(key["Dj"][name]) + encode(key["Djp"][name]) for name in key["S"])
    ciphertext = abe.encrypt(ek, "a and 2 of (b, c, n >= 3)", b"data")
    assert abe.decrypt(abe.DecryptionKey.from_bytes(data), ciphertext) == b"data"


@pytest.mark.parametrize("word", ["or", "and"])
def test_bsw07_recovers_the_same_secret_from_our_leaves(mk, ek, word):
    theirs, suite, dk = Bsw07(mk), ek.suite, abe.keygen(mk, "a, b")
    ours, names = abe.encrypt(ek, f"a {word} b", b"data"), theirs.names("a, b")
    # BSW07 interpolates an AND, which we share additively: divide its coefficients out beforehand.
    scales = [suite.invert(lagrange(x, [1, 2], suite.order)) if word == "and" else 1 for x in (1, 2)]
    c_prime, c_y = (
        {name: suite.g1.mul(ours.leaf(leaf)[i], scales[leaf]) for leaf, name in enumerate(names)}
        for i in (0, 1)
    )
    c_prime = {name: in_g2(point) for name, point in c_prime.items()}
    ciphertext = {"C_tilde": ek.element, "C": suite.g1.decode(ours.c), "Cy": c_y, "Cyp": c_prime}
    ciphertext |= {"policy": f" {word} ".join(names), "attributes": names}
    blinding = ek.element / theirs.scheme.decrypt(theirs.pk, theirs.key(dk), ciphertext)
    assert blinding == recover_blinding(dk, ours, [(0, 1), (1, 1)] if word == "and" else [(0, 1)])
    assert opens_with(ek, ours, blinding)


def test_points_off_the_curve_outside_the_subgroup_or_oddly_signed_are_refused(suite):
    generator = suite.g1.encode(suite.g1.generator)
    for bad in (*(x.to_bytes(64) + b"\0" for x in range(20)), generator[:-1] + b"\2"):
        with pytest.raises(InvalidData):
            suite.g1.decode(bad)


def test_objects_of_different_suites_never_mix(mk, ek):
    other_mk, other_ek = abe.setup("bls12-381")
    dk, ciphertext, other = abe.keygen(mk, "a"), abe.encrypt(ek, "a", b""), abe.update_mk(other_mk)[1]
    for attempt in (
        lambda: abe.decrypt(dk, abe.encrypt(other_ek, "a", b"")),
        lambda: abe.update_ek(ek, other.ek),
        lambda: abe.update_dk(dk, [other.dk]),
        lambda: abe.update_cp(ciphertext, [other.cp]),
        lambda: abe.update_field(dk.field, other.dk),
        lambda: abe.with_field(dk, abe.keygen(other_mk, "a").field, ek.update),
        lambda: abe.CpUpdate.identity(ek.suite, 0).then(other.cp),
        lambda: other.cp.since(abe.CpUpdate.identity(ek.suite, 0)),
    ):
        with pytest.raises(InvalidData, match="can't be combined"):
            attempt()
    with pytest.raises(InvalidData):
        abe.update_moving([ciphertext.moving], other.cp)
    assert not abe.updates_agree(ek.update, other.ek, other.dk)

    sender, slot = broadcast.Sender.create(ek.suite, 2).assign()
    with pytest.raises(InvalidData):
        broadcast.Receiver.join(broadcast.Sender.create(slots=2).powers(), slot, sender.private_key(slot), 1)
