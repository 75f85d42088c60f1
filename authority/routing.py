from typing import Any

from django.urls import path

from authority.console.socket import LiveSocket

_live: Any = LiveSocket.as_asgi()

websocket_urlpatterns: list[Any] = [path("live", _live)]
