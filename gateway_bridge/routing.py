"""The websockets that gateways open. A station's first path is fixed by its protocol."""

from typing import Any

from django.urls import re_path

from gateway_bridge.consumers import Discovery, Traffic

_discovery: Any = Discovery.as_asgi()
_traffic: Any = Traffic.as_asgi()

websocket_urlpatterns = [
    re_path(r"^router-info$", _discovery),
    re_path(r"^traffic/(?P<eui>[0-9A-F]{16})$", _traffic),
]
