"""What the cloud stores, as metadata, and sweeps."""

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.views.decorators.http import require_POST, require_safe

from authority import state, sweeping
from authority.access.roles import Role, actor, requires
from authority.console.common import PAGE_SIZE, choice_field, refusals_in, refusals_shown
from authority.insight import cloud, reach, records


class SearchForm(forms.Form):
    topic = forms.CharField(
        required=False, strip=False, widget=forms.SearchInput({"placeholder": "The whole topic"})
    )
    producer = forms.CharField(required=False, widget=forms.SearchInput({"placeholder": "Its name"}))
    id = forms.CharField(
        label="Record id", required=False, widget=forms.SearchInput({"placeholder": "Its start"})
    )
    show = choice_field("Show", "All", records.SHOW)
    before = forms.IntegerField(required=False, min_value=0, max_value=2**63 - 1)


@requires(Role.VIEWER)
@require_safe
def record_list(request: HttpRequest) -> HttpResponse:
    form, found = SearchForm(request.GET), None
    storage, error = cloud.storage()
    if form.is_valid() and storage:
        with refusals_in(form):
            found = records.find_records(records.RecordSearch(**form.cleaned_data), PAGE_SIZE)
            error = found.cloud_error
    context = {"form": form, "found": found, "storage": storage, "cloud_error": error}
    return render(request, "console/records.html", context | {"version": state.current().version})


@requires(Role.VIEWER)
@require_safe
def policy_list(request: HttpRequest) -> HttpResponse:
    uses, error = reach.policies_in_use()
    page = Paginator(uses, PAGE_SIZE).get_page(request.GET.get("page"))
    return render(request, "console/policies.html", {"page": page, "cloud_error": error})


@requires(Role.OPERATOR)
@require_POST
def sweep(request: HttpRequest) -> HttpResponse:
    with refusals_shown(request):
        sweeping.start_sweep(actor(request))
        messages.success(request, "The sweep is ordered. Devices can upload and download meanwhile.")
    return redirect("records")
