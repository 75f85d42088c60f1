from django.urls import path

from authority.fleet import costs_page, pages

urlpatterns = [
    path("import/", pages.start, name="fleet-import"),
    path("import/<uuid:id>/", pages.upload, name="fleet-upload"),
    path("import/<uuid:id>/tokens/", pages.tokens, name="fleet-tokens"),
    path("import/<uuid:id>/discard/", pages.discard, name="fleet-discard"),
    path("export/", pages.export, name="fleet-export"),
    path("export/fleet.<slug:kind>", pages.download, name="fleet-download"),
    path("costs/", costs_page.costs, name="costs"),
]
