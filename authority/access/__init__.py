"""Users, their roles and second factors, and API tokens."""
