from authority import operations
from authority.office import office
from courier.office import CLOUD, Body


@office.handler("applied", sender=CLOUD)
def applied(body: Body) -> None:
    operations.mark_cloud_applied(body["operation"])
