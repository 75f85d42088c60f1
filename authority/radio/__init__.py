"""Radio networks and gateways: the operations on them, and what the bridge reports."""
