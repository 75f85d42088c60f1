"""The bridge's periodic work."""
