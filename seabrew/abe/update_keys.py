"""The paper's update key `U`, and its three parts: for producers, for decryption keys and for ciphertexts."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

from seabrew.abe.layout import VERSION_SIZE, Kind, begin, check_version
from seabrew.encoding import Reader, header
from seabrew.errors import InvalidData, VersionMismatch
from seabrew.pairing import Point, Suite, get_suite


@dataclass(frozen=True, slots=True)
class EkUpdate:
    """`U_EK`, which is public."""

    suite: Suite
    version: int
    h: bytes = field(repr=False)
    """`g1^beta` of this version."""
    point: Point = field(repr=False, compare=False)

    @classmethod
    def from_raw(cls, suite: Suite | str, version: int, h: bytes) -> Self:
        check_version(version)
        suite, h = get_suite(suite), bytes(h)
        return cls(suite, version, h, suite.g1.decode(h))

    @classmethod
    def from_point(cls, suite: Suite, version: int, point: Point) -> Self:
        return cls(suite, version, suite.g1.encode(point), point)

    @classmethod
    def read(cls, reader: Reader, suite: Suite) -> Self:
        return cls.from_raw(suite, reader.uint(VERSION_SIZE), reader.take(suite.g1_size))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader, suite = begin(data, Kind.EK_UPDATE, "update for encryption keys")
        update = cls.read(reader, suite)
        reader.end()
        return update

    def fields(self) -> bytes:
        return self.version.to_bytes(VERSION_SIZE) + self.h

    def to_bytes(self) -> bytes:
        return header(Kind.EK_UPDATE, self.suite.id) + self.fields()


@dataclass(frozen=True, slots=True)
class _Ratio:
    """A secret ratio of two versions' `beta`, which takes an object from `from_version` to `version`."""

    _KIND: ClassVar[Kind]
    _WHAT: ClassVar[str]

    suite: Suite
    from_version: int
    version: int
    factor: int = field(repr=False)

    @property
    def scalar(self) -> bytes:
        return self.suite.encode_scalar(self.factor)

    @classmethod
    def identity(cls, suite: Suite | str, version: int) -> Self:
        """The update that changes nothing, from which a running product starts."""
        check_version(version)
        return cls(get_suite(suite), version, version, 1)

    @classmethod
    def from_raw(cls, suite: Suite | str, from_version: int, version: int, scalar: bytes) -> Self:
        check_version(from_version)
        check_version(version)
        suite = get_suite(suite)
        factor = suite.decode_scalar(scalar)
        if version < from_version or (version == from_version and factor != 1):
            raise InvalidData(f"No update leads from version {from_version} to version {version}.")
        return cls(suite, from_version, version, factor)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader, suite = begin(data, cls._KIND, cls._WHAT)
        versions = reader.uint(VERSION_SIZE), reader.uint(VERSION_SIZE)
        update = cls.from_raw(suite, *versions, reader.take(suite.scalar_size))
        reader.end()
        return update

    def to_bytes(self) -> bytes:
        versions = self.from_version.to_bytes(VERSION_SIZE) + self.version.to_bytes(VERSION_SIZE)
        return header(self._KIND, self.suite.id) + versions + self.scalar

    @classmethod
    def require(cls, update: "_Ratio", suite: Suite, version: int) -> None:
        """Check that the update is of this class, and applies to an object of this suite and version."""
        if not isinstance(update, cls):
            raise InvalidData(f"This needs an {cls._WHAT}, not {type(update).__name__}.")
        suite.require_same(update.suite)
        if update.from_version != version:
            raise VersionMismatch(
                f"The update leads from version {update.from_version} to {update.version}, "
                f"and one from version {version} is needed."
            )

    def then(self, following: Self) -> Self:
        """One update that does this one and the one that follows it."""
        self.require(following, self.suite, self.version)
        factor = self.factor * following.factor % self.suite.order
        return type(self)(self.suite, self.from_version, following.version, factor)

    def since(self, earlier: Self) -> Self:
        """Of two running products from the same start, the update from the earlier one to this."""
        self.require(earlier, self.suite, self.from_version)
        if earlier.version > self.version:
            raise VersionMismatch(f"No update leads back from version {earlier.version} to {self.version}.")
        factor = self.factor * self.suite.invert(earlier.factor) % self.suite.order
        return type(self)(self.suite, earlier.version, self.version, factor)


@dataclass(frozen=True, slots=True)
class DkUpdate(_Ratio):
    """`U_DK`, the old `beta` over the new. It revives any revoked key that it reaches."""

    _KIND = Kind.DK_UPDATE
    _WHAT = "update for decryption keys"


@dataclass(frozen=True, slots=True)
class CpUpdate(_Ratio):
    """`U_CP`, the new `beta` over the old."""

    _KIND = Kind.CP_UPDATE
    _WHAT = "update for ciphertexts"

    def for_keys(self) -> DkUpdate:
        return DkUpdate(self.suite, self.from_version, self.version, self.suite.invert(self.factor))


@dataclass(frozen=True, slots=True)
class Update:
    """All that UpdateMK gives besides the new master key."""

    ek: EkUpdate
    dk: DkUpdate
    cp: CpUpdate

    @property
    def suite(self) -> Suite:
        return self.ek.suite

    @property
    def from_version(self) -> int:
        return self.cp.from_version

    @property
    def version(self) -> int:
        return self.ek.version

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        reader, suite = begin(data, Kind.UPDATE, "update key")
        from_version, ek = reader.uint(VERSION_SIZE), EkUpdate.read(reader, suite)
        cp = CpUpdate.from_raw(suite, from_version, ek.version, reader.take(suite.scalar_size))
        reader.end()
        return cls(ek, cp.for_keys(), cp)

    def to_bytes(self) -> bytes:
        start = header(Kind.UPDATE, self.suite.id) + self.from_version.to_bytes(VERSION_SIZE)
        return start + self.ek.fields() + self.cp.scalar
