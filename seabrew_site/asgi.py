"""The web process. HTTP goes through WSGI, several times Django's faster way; websockets through Channels."""

import os
from collections.abc import Awaitable, Callable
from importlib import import_module
from typing import Any

from a2wsgi import WSGIMiddleware
from channels.routing import ProtocolTypeRouter, URLRouter
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.urls import re_path

from seabrew_site.intake import Intake

THREADS = 16

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "seabrew_site.settings")
_django: Any = get_wsgi_application()


async def _refuse(scope: Any, receive: Any, send: Callable[[Any], Awaitable[None]]) -> None:
    await send({"type": "websocket.close"})


def _websockets() -> list[Any]:
    routes = []
    for role, module in (("bridge", "gateway_bridge.routing"), ("authority", "authority.routing")):
        if role in settings.ROLES:
            routes += import_module(module).websocket_urlpatterns
    refuse: Any = _refuse
    return [*routes, re_path("", refuse)]


application = ProtocolTypeRouter(
    {"http": Intake(WSGIMiddleware(_django, workers=THREADS)), "websocket": URLRouter(_websockets())}
)
