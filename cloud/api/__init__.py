"""The REST API for devices."""
