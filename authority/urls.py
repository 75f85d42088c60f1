from django.urls import include, path

from authority.join_api import Join

urlpatterns = [
    path("api/v1/join", Join.as_view()),
    path("api/v1/admin/", include("authority.api.urls")),
    path("", include("authority.access.urls")),
    path("", include("authority.console.urls")),
    path("", include("authority.fleet.urls")),
]
