"""`/healthz` says that the web process answers, and `/readyz` that all it depends on works."""

from django.db import Error, connection
from django.http import HttpRequest, JsonResponse

from courier import jobs
from courier.office import OFFICES


def healthz(request: HttpRequest) -> JsonResponse:
    return JsonResponse({"alive": True})


def readyz(request: HttpRequest) -> JsonResponse:
    checks = {"database": _database_works(), **jobs.health()}
    ready = all(checks.values())
    return JsonResponse({"ready": ready, "checks": checks}, status=200 if ready else 503)


def _database_works() -> bool:
    try:
        return all(office.is_paired(role) for role, office in OFFICES.items())
    except Error:
        connection.close()
        return False
