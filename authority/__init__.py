"""The trusted role: the master key, devices and their attributes, revocations and the audit log."""
