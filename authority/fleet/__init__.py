"""Whole fleets as files: read one, see what it would change, apply it, export it."""
