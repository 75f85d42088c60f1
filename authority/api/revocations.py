from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from authority import devices, revocation
from authority.access.tokens import Scope
from authority.api.base import AdminView, WithReason, route
from authority.api.devices import device_names
from authority.api.operations import OUTCOMES, Wait, outcome
from authority.api.shapes import answer, shape
from authority.insight import previews


class PlannedRevocation(WithReason):
    devices = device_names()
    withhold_since = serializers.DateTimeField(
        required=False, allow_null=True, help_text="Also withhold what these producers stored from then on."
    )


class Revocation(PlannedRevocation):
    reason = serializers.CharField(help_text="Why, for the audit log.")


class Revocations(AdminView):
    @route("revoke", "Revoke devices", Scope.DEVICES, query=Wait, body=Revocation, answers=OUTCOMES)
    def post(self, request: Request) -> Response:
        """Any number of devices is one key version. Sending it again answers with the same operation."""
        given = self.given
        operation = revocation.revoke(
            self.actor, given["devices"], given["reason"], given.get("withhold_since")
        )
        return outcome(operation, given)


class Preview(AdminView):
    @route(
        "previewRevocation",
        "Preview a revocation",
        Scope.READ,
        body=PlannedRevocation,
        answers={200: shape(previews.RevocationPreview)},
    )
    def post(self, request: Request) -> Response:
        named = devices.find_all(self.given["devices"])
        return answer(previews.preview_revocation(named, self.given.get("withhold_since")))
