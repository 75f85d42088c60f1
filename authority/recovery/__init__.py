"""Living with a backup that may be older than the fleet: noticing it, and the way back."""
