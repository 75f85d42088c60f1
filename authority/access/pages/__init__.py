"""The pages for signing in, accounts, API tokens and the audit log."""
