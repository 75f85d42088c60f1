"""Setup and KeyGen."""

import secrets
from collections.abc import Iterable

from seabrew.abe.keys import DecryptionKey, EncryptionKey, KeyField, MasterKey
from seabrew.abe.leaves import encode_pairs, raise_labels
from seabrew.pairing import DEFAULT_SUITE, Suite, get_suite
from seabrew.policy import Attributes


def setup(suite: str | Suite = DEFAULT_SUITE) -> tuple[MasterKey, EncryptionKey]:
    """A new authority's keys, of version 0."""
    suite = get_suite(suite)
    mk = MasterKey.from_secrets(suite, 0, suite.random_scalar(), suite.random_scalar())
    return mk, mk.encryption_key


def keygen(mk: MasterKey, attributes: Attributes | str | Iterable[str]) -> DecryptionKey:
    """A key of the master key's version. One without attributes is valid, and opens nothing."""
    attributes = Attributes.parse(attributes)
    suite, ek, labels = mk.suite, mk.encryption_key, attributes.labels
    # `r` ties the parts of one key together, so that parts of two keys don't combine.
    r, *r_js = suite.scalars_from(secrets.token_bytes((1 + len(labels)) * suite.draw_size))
    d = suite.g2.mul(suite.g2.generator, (mk.alpha + r) * suite.invert(mk.beta) % suite.order)
    g_r = suite.g1.mul(suite.g1.generator, r)
    hashes, in_g2 = raise_labels(suite, labels, r_js)
    in_g1 = [suite.g1.add(g_r, point) for point in hashes]
    return DecryptionKey(
        attributes=attributes,
        ek_update=ek.update,
        field=KeyField.from_point(suite, mk.version, d),
        authority=ek.authority,
        encoded_parts=encode_pairs(suite, in_g1, in_g2),
        parts=dict(zip(labels, zip(in_g1, in_g2, strict=True), strict=True)),
    )
