"""The work of the cloud that runs in workers."""
