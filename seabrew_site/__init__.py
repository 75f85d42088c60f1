"""Wires the roles together: settings, entry points, the `seabrew` command and the launcher."""
