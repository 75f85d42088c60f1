"""The websockets that gateways open."""

from typing import Any

websocket_urlpatterns: list[Any] = []
