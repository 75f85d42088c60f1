"""The three files with which a Basics Station finds its server, trusts it and proves who it is."""

from dataclasses import dataclass, field
from pathlib import Path

from seabrew.errors import InvalidData


@dataclass(frozen=True)
class Credentials:
    """What a station keeps in tc.uri, tc.key and tc.trust."""

    uri: str
    token: str = field(repr=False)
    trust: str | None = None

    @classmethod
    def load(cls, folder: Path) -> "Credentials":
        trust = folder / "tc.trust"
        try:
            uri, key = (_read(folder / name) for name in ("tc.uri", "tc.key"))
            token = key.rpartition(" ")[2]
            if not (
                uri.startswith(("ws://", "wss://")) and token and token.isascii() and token.isprintable()
            ):
                raise ValueError("tc.uri must hold a ws:// or wss:// address, and tc.key one header line")
            return cls(uri.rstrip("/"), token, _read(trust) + "\n" if trust.exists() else None)
        except (OSError, ValueError) as error:
            raise InvalidData(
                f"The gateway's files can't be read: {error}. `seabrew gateway add --write DIR` makes them."
            ) from None

    def files(self) -> dict[str, str]:
        """The files by name. A station sends tc.key as it is, so that is a whole header line."""
        key = f"Authorization: Bearer {self.token}\r\n" if self.token else None
        files = {"tc.uri": self.uri + "\n", "tc.trust": self.trust, "tc.key": key}
        return {name: text for name, text in files.items() if text}


def _read(path: Path) -> str:
    return path.read_text("utf-8-sig").strip()
