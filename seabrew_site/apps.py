from importlib import import_module

from django.apps import AppConfig

_WIRING = (
    # Every process that can queue a task needs the configured Celery application.
    "seabrew_site.celery",
    "courier.tasks",
    "seabrew_site.connections",
    "seabrew_site.monitoring.observers",
    "seabrew_site.safety",
)


class SiteConfig(AppConfig):
    name = "seabrew_site"

    def ready(self) -> None:
        for module in _WIRING:
            import_module(module)
