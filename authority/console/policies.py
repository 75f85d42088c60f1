"""The policy tester."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from django import forms
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_POST

from authority.access.roles import Role, requires
from authority.insight.policies import Branch, try_policy
from seabrew import abe
from seabrew.errors import NotFound, PolicyError, SeabrewError

_READERS = 30
_AROUND_ERROR = 60


class PolicyForm(forms.Form):
    policy = forms.CharField(
        required=False,
        strip=False,
        widget=forms.Textarea({"rows": 2, "class": "mono", "spellcheck": "false", "data-complete": "policy"}),
    )
    device = forms.CharField(
        label="Explain for a device (optional)",
        required=False,
        widget=forms.TextInput({"placeholder": "Its name", "autocomplete": "off"}),
    )
    payload = forms.IntegerField(
        label="Data size in bytes",
        required=False,
        min_value=0,
        max_value=abe.MAX_PAYLOAD,
        widget=forms.NumberInput({"placeholder": "32"}),
    )
    page = forms.IntegerField(required=False, min_value=1, max_value=10**6)


@requires(Role.VIEWER)
def tester(request: HttpRequest) -> HttpResponse:
    """It changes nothing. The form is posted only because a policy may be longer than an address."""
    form = PolicyForm(request.POST if request.method == "POST" else request.GET)
    return render(request, "console/policy.html", {"form": form, **_outcome(form)})


@requires(Role.VIEWER)
@require_POST
def report(request: HttpRequest) -> HttpResponse:
    form = PolicyForm(request.POST)
    problems = [f"{form[name].label}: {error}" for name, errors in form.errors.items() for error in errors]
    return render(request, "console/parts/policy_report.html", {"problems": problems, **_outcome(form)})


def _outcome(form: PolicyForm) -> dict[str, Any]:
    if not form.is_valid() or not form.cleaned_data["policy"].strip():
        return {}
    asked = form.cleaned_data
    # Browsers send a line's end as two characters, which would shift an error's position.
    text, page = asked["policy"].replace("\r\n", "\n"), asked["page"] or 1
    payload, unknown = 32 if asked["payload"] is None else asked["payload"], ""
    test = partial(try_policy, text, payload_size=payload, offset=(page - 1) * _READERS, limit=_READERS)
    try:
        try:
            found = test(asked["device"])
        except NotFound:
            found, unknown = test(), asked["device"]
    except PolicyError as error:
        return {"error": str(error), "excerpt": _excerpt(text, error.position)}
    except SeabrewError as error:
        return {"error": str(error)}
    return {
        "report": found,
        "doubts": found.doubts,
        "tree": list(_flattened(found.tree)),
        "unknown_device": unknown,
        "previous_page": page - 1,
        "next_page": page + 1 if page * _READERS < found.reader_count + found.waiting_count else 0,
    }


def _excerpt(text: str, position: int | None) -> dict[str, str] | None:
    if position is None:
        return None
    start, end = max(0, position - _AROUND_ERROR), position + _AROUND_ERROR
    return {
        "before": "…" * (start > 0) + text[start:position],
        "at": text[position : position + 1].strip() or " ",
        "after": text[position + 1 : end] + "…" * (end < len(text)),
    }


def _flattened(branch: Branch) -> Iterator[Branch | None]:
    """`None` closes a gate. A template that included itself would run out of stack on a deep policy."""
    yield branch
    for child in branch.children:
        yield from _flattened(child)
    if branch.children:
        yield None
