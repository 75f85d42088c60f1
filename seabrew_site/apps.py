from importlib import import_module

from django.apps import AppConfig


class SiteConfig(AppConfig):
    name = "seabrew_site"

    def ready(self) -> None:
        # Every process that can queue a task needs the configured Celery application.
        import_module("seabrew_site.celery")
        import_module("courier.tasks")
