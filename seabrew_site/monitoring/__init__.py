"""What a running installation tells of itself: logs, metrics and status."""
