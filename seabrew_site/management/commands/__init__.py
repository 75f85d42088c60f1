"""Django's own commands for users, with an audit entry."""
