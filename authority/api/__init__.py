"""The administrators' REST API. Its views are thin callers of what the console calls."""
