from dataclasses import replace
from itertools import accumulate

import pytest

from seabrew import abe
from seabrew.errors import InvalidData, VersionMismatch
from tests.scheme.attacks import flipped


@pytest.fixture(scope="module")
def updates(mk):
    """To the versions 1, 2, 50 and 51."""
    found = []
    for version in (None, None, 50, None):
        mk, update = abe.update_mk(mk, version)
        found.append(update)
    return found


@pytest.fixture(scope="module")
def dk(mk):
    return abe.keygen(mk, "a")


def test_versions_start_at_zero_and_only_rise(mk, ek, updates):
    assert [(u.from_version, u.version) for u in updates] == [(0, 1), (1, 2), (2, 50), (50, 51)]
    latest = abe.update_ek(ek, updates[-1].ek)
    assert (latest.version, latest.authority) == (51, ek.authority)
    for stale in (updates[0], updates[-1]):
        with pytest.raises(VersionMismatch):
            abe.update_ek(latest, stale.ek)
    with pytest.raises(VersionMismatch):
        abe.update_mk(mk, 0)
    with pytest.raises(InvalidData, match="key version"):
        abe.update_mk(abe.update_mk(mk, abe.MAX_VERSION)[0])


def test_decryption_says_which_side_is_behind(ek, dk, updates):
    ciphertext = abe.encrypt(ek, "a", b"x")
    with pytest.raises(VersionMismatch, match="Update the key"):
        abe.decrypt(dk, abe.update_cp(ciphertext, [updates[0].cp]))
    with pytest.raises(VersionMismatch, match="Update the ciphertext"):
        abe.decrypt(abe.update_dk(dk, [updates[0].dk]), ciphertext)


@pytest.mark.parametrize("order", [[1], [0, 2], [0, 0], [1, 0]])
def test_updates_must_be_consecutive(ek, dk, updates, order):
    with pytest.raises(VersionMismatch):
        abe.update_dk(dk, [updates[i].dk for i in order])
    with pytest.raises(VersionMismatch):
        abe.update_cp(abe.encrypt(ek, "a", b"x"), [updates[i].cp for i in order])


def test_one_kind_of_update_is_not_taken_for_another(ek, dk, updates):
    update = updates[0]
    with pytest.raises(InvalidData, match="update for decryption keys"):
        abe.update_dk(dk, [update.cp])
    with pytest.raises(InvalidData, match="update for ciphertexts"):
        abe.update_cp(abe.encrypt(ek, "a", b"x"), [update.dk])
    with pytest.raises(InvalidData, match="update for encryption keys"):
        abe.update_ek(ek, update)


def test_re_encryption_changes_only_the_moving_part(ek, updates):
    old = abe.encrypt(ek, "a and b", b"x")
    new = abe.update_cp(old, [update.cp for update in updates])
    assert new.body == old.body
    assert (new.moving[:4], len(new.moving)) == ((51).to_bytes(4), abe.moving_size(ek.suite))
    assert new.c != old.c
    assert abe.Ciphertext.from_parts(bytes(old.body), memoryview(new.moving)) == new


def test_running_products_catch_up_from_any_version_in_one_step(ek, dk, updates):
    start = abe.CpUpdate.identity(ek.suite, 0)
    products = list(accumulate((update.cp for update in updates), abe.CpUpdate.then, initial=start))
    latest = abe.update_dk(dk, [update.dk for update in updates])
    assert latest.ek_update == updates[-1].ek
    for done, product in enumerate(products):
        missed = products[-1].since(product)
        ciphertext = abe.update_cp(abe.encrypt(ek, "a", b"x"), [product])
        assert abe.decrypt(latest, abe.update_cp(ciphertext, [missed])) == b"x"
        field = abe.update_dk(dk, [update.dk for update in updates[:done]]).field
        assert abe.update_field(field, missed.for_keys()) == latest.field
    for later, earlier in ((products[1], products[2]), (products[2], updates[1].cp)):
        with pytest.raises(VersionMismatch):
            later.since(earlier)


@pytest.mark.parametrize("count", [0, 1, 19, 40])
def test_a_batch_gives_what_single_updates_give(ek, updates, count):
    ciphertexts = [abe.encrypt(ek, "a", b"") for _ in range(count)]
    for update in (updates[0].cp, abe.CpUpdate.identity(ek.suite, 0)):
        singly = [abe.update_cp(ciphertext, [update]).moving for ciphertext in ciphertexts]
        assert abe.update_moving([ciphertext.moving for ciphertext in ciphertexts], update) == singly


def test_a_batch_refuses_a_bad_or_misplaced_part(ek, updates):
    good = abe.encrypt(ek, "a", b"").moving
    for bad in (good[:-1], good + b"\0", flipped(good, 20)):
        with pytest.raises(InvalidData):
            abe.update_moving([good, bad], updates[0].cp)
    with pytest.raises(VersionMismatch):
        abe.update_moving([good], updates[1].cp)


def test_a_consumer_takes_only_its_own_updated_field(mk, dk, updates):
    first = updates[0]
    field = abe.update_field(dk.field, first.dk)
    assert abe.with_field(dk, field, first.ek) == abe.update_dk(dk, [first.dk])
    anothers = abe.update_field(abe.keygen(mk, "a").field, first.dk)
    for false in (anothers, replace(dk.field, version=1)):
        with pytest.raises(InvalidData, match="doesn't belong"):
            abe.with_field(dk, false, first.ek)
    with pytest.raises(VersionMismatch):
        abe.with_field(dk, field, updates[1].ek)
    with pytest.raises(VersionMismatch):
        abe.with_field(abe.with_field(dk, field, first.ek), dk.field, dk.ek_update)


def test_an_update_agrees_only_with_its_own_two_versions(ek, updates):
    first, second = updates[:2]
    assert abe.updates_agree(ek.update, first.ek, first.dk)
    assert abe.updates_agree(ek.update, second.ek, first.dk.then(second.dk))
    assert not abe.updates_agree(ek.update, second.ek, first.dk)
    assert not abe.updates_agree(ek.update, first.ek, replace(first.dk, factor=second.dk.factor))
    assert not abe.updates_agree(ek.update, replace(first.ek, version=2), first.dk)


def test_updates_are_rebuilt_from_their_raw_fields(suite, updates):
    update = updates[2]
    assert abe.EkUpdate.from_raw(suite, 50, update.ek.h) == update.ek
    assert abe.DkUpdate.from_raw(suite, 2, 50, update.dk.scalar) == update.dk
    for versions in ((50, 2), (2, 2), (-1, 2), (2, 2**32)):
        with pytest.raises(InvalidData):
            abe.DkUpdate.from_raw(suite, *versions, update.dk.scalar)
