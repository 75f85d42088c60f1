"""The cloud's API as one device calls it: each request signed, and each answer verified."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

from seabrew.device.connection import Connection, content_of
from seabrew.device.identity import Identity
from seabrew.device.keyring import Keyring
from seabrew.wire import cbor, http_signatures
from seabrew.wire.enrolment import Welcome
from seabrew.wire.statements import CurrentKeys


class Client:
    def __init__(
        self, connection: Connection, identity: Identity, welcome: Welcome, keyring: Keyring
    ) -> None:
        self.connection = connection
        self._identity = identity
        self._welcome = welcome
        self._keyring = keyring

    def keys(self, from_scratch: bool = False) -> CurrentKeys:
        answer = self.call("GET", "keys", {"key_serial": 0 if from_scratch else self._keyring.serial})
        return CurrentKeys(answer["notice"], answer["grant"], answer["field"])

    def upload(self, record: bytes) -> dict[str, Any]:
        return self.call("POST", "records", body=record)

    def download(self, ids: Sequence[str]) -> dict[str, Any]:
        return self.call(
            "POST", "downloads", body=cbor.dump({"ids": list(ids)}), content_type="application/cbor"
        )

    def parcel(self, name: str) -> bytes:
        return bytes(self.call("GET", f"parcels/{quote(name)}")["parcel"])

    def call(
        self,
        method: str,
        path: str,
        params: Mapping[str, str | int] | None = None,
        body: bytes = b"",
        content_type: str = "application/octet-stream",
    ) -> dict[str, Any]:
        """Call a route under /api/v1/, again and again while the cloud is away or busy."""
        return self.connection.persistently(
            lambda: self._once(method, path, params or {}, body, content_type)
        )

    def _once(
        self, method: str, path: str, params: Mapping[str, str | int], body: bytes, content_type: str
    ) -> dict[str, Any]:
        held = self._keyring.held
        headers = {"Content-Type": content_type} if body else {}
        if held.notice:
            headers[http_signatures.NOTICE_HEADER] = base64.b64encode(held.notice).decode()
        query = {"key_version": held.version, **params}
        request = self.connection.build(method, path, params=query, content=body, headers=headers)
        signed = http_signatures.Request(method, str(request.url), request.headers)
        http_signatures.sign_request(signed, body, self._welcome.device, self._identity.signing_key)
        response = self.connection.send(request)
        # A proxy's refusal has no signature. It is reported, and changes nothing on the device.
        if response.is_success or "Signature" in response.headers:
            answer = http_signatures.Answer(response.status_code, response.headers, signed)
            http_signatures.verify_answer(answer, response.content, self._welcome.cloud_key)
        return content_of(response)
