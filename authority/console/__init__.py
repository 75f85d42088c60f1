"""The operators' pages. They are thin callers of the operations and of `authority.insight`."""
