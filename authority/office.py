from authority import models
from courier.office import AUTHORITY, Office, Tables

office = Office(AUTHORITY, Tables(models.Secret, models.Peer, models.Outgoing, models.Incoming))
