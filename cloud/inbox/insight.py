"""What the cloud tells the console about its records. It is all metadata."""

import time
from datetime import UTC, datetime

from django.db.models import Count, F, Q, QuerySet

from cloud import freshness
from cloud.models import Activity, Device, Fetch, Policy, Record
from cloud.office import office
from courier.office import Body

HOURS = 24


@office.question("activity")
def activity(_: Body) -> Body:
    now = int(time.time()) // 3600 * 3600
    hours = range(now - (HOURS - 1) * 3600, now + 1, 3600)
    counted = {row.hour: [row.uploads, row.reencryptions] for row in Activity.objects.filter(hour__in=hours)}
    return {"hours": [[hour, *counted.get(hour, [0, 0])] for hour in hours]}


@office.question("policies")
def policies(body: Body) -> Body:
    """Each policy in use with its records, and how many of those any of the given `devices` has fetched."""
    stored = dict(Record.objects.values_list("policy").annotate(n=Count("*")).order_by())
    fetches = Fetch.objects.filter(device__in=body["devices"]).values_list("policy_id").order_by()
    # One device fetches a record once, and not looking for repeats halves the work.
    kept = dict(fetches.annotate(n=Count("record", distinct=len(body["devices"]) > 1)))
    texts = Policy.objects.values_list("id", "text")
    return {"policies": [[text, stored[key], kept.get(key, 0)] for key, text in texts if key in stored]}


@office.question("fetched")
def fetched(body: Body) -> Body:
    return {"records": Fetch.objects.filter(device=body["device"]).count()}


@office.question("produced")
def produced(body: Body) -> Body:
    own = Record.objects.filter(producer__in=body["devices"])
    since = body["since"]
    later = None if since is None else own.filter(stored_at__gte=datetime.fromtimestamp(since, UTC)).count()
    return {"records": own.count(), "since": later}


@office.question("versions")
def versions(body: Body) -> Body:
    """How many records stand at each version of a range."""
    among = Record.objects.filter(version__range=(body["oldest"], body["newest"]))
    return {"versions": [list(row) for row in among.values_list("version").annotate(n=Count("*")).order_by()]}


@office.question("records")
def records(body: Body) -> Body:
    """A page of records, newest first."""
    columns = ("number", "id", "kind", "topic", "size", "version", "stored_at", "producer_id", "policy_id")
    rows = list(_matching(body).order_by("-number").values(*columns)[: body["limit"]])
    # Apart from the search, which a join would tempt the database to start from the wrong table.
    texts = dict(Policy.objects.filter(id__in={row["policy_id"] for row in rows}).values_list("id", "text"))
    makers = Device.objects.only("name", "revoked_at", "withheld_since").in_bulk(
        {r["producer_id"] for r in rows}
    )
    page = []
    for row in rows:
        maker = makers[row["producer_id"]]
        page.append(
            {name: value for name, value in row.items() if name != "policy_id"}
            | {
                "stored_at": row["stored_at"].timestamp(),
                "policy": texts[row["policy_id"]],
                "producer": maker.name,
                "producer_revoked": maker.revoked_at is not None,
                "withheld": maker.withheld_since is not None and maker.withheld_since <= row["stored_at"],
            }
        )
    return {"records": page}


def _matching(search: Body) -> QuerySet[Record]:
    rows = Record.objects.all()
    if search["before"] is not None:
        rows = rows.filter(number__lt=search["before"])
    if search["producer"] is not None:
        rows = rows.filter(producer=search["producer"])
    if search["topic"]:
        rows = rows.filter(topic=search["topic"])
    if search["id"]:
        rows = rows.filter(id__range=(search["id"].ljust(64, "0"), search["id"].ljust(64, "f")))
    if search["show"] == "stale":
        rows = rows.filter(version__lt=freshness.stored().version)
    if search["show"] == "withheld":
        barred = Q(producer__in=Device.objects.exclude(withheld_since=None))
        rows = rows.filter(barred, stored_at__gte=F("producer__withheld_since"))
    return rows
