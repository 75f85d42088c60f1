"""The OpenAPI description. Anybody may ask for it and it is slow to make, so each process does that once."""

from functools import cache
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.views.decorators.http import require_safe
from django.views.decorators.vary import vary_on_headers


@require_safe
@vary_on_headers("Accept")
def schema(request: HttpRequest) -> HttpResponse:
    """YAML, or JSON for whoever asks for it by `Accept` or `?format=json`."""
    content, kind = _rendered("json" in (request.GET.get("format") or request.headers.get("Accept", "")))
    return HttpResponse(content, f"{kind}; charset=utf-8")


@cache
def _rendered(as_json: bool) -> tuple[bytes, str]:
    from drf_spectacular.generators import SchemaGenerator
    from drf_spectacular.renderers import OpenApiJsonRenderer, OpenApiYamlRenderer

    renderer: Any = OpenApiJsonRenderer() if as_json else OpenApiYamlRenderer()
    generator: Any = SchemaGenerator
    return renderer.render(generator().get_schema(public=True), renderer_context={}), renderer.media_type
