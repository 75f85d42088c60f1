"""The work of the authority that runs in workers."""
