"""Decryption with the policy check, the version check and the Fujisaki-Okamoto comparison taken out."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from seabrew.abe.derivation import derive, mask
from seabrew.abe.encryption import recover_blinding


def opens_with(ek, ciphertext, blinding):
    """Whether this guess at `l^s` gives the payload key. Only the cipher's own tag judges it."""
    seed = mask(ek.suite, blinding, ciphertext.masked_seed)
    key = derive(ek.suite, ek.authority, ciphertext.policy, b"", seed).payload_key
    try:
        AESGCM(key).decrypt(bytes(12), ciphertext.sealed_payload, ciphertext.head)
    except InvalidTag:
        return False
    return True


def forced(ek, dk, ciphertext, choice):
    """Whether these leaves, with these coefficients, rebuild the secret."""
    return opens_with(ek, ciphertext, recover_blinding(dk, ciphertext, choice))


def flipped(data, index, bit=1):
    return data[:index] + bytes([data[index] ^ bit]) + data[index + 1 :]
