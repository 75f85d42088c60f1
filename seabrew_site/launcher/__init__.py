"""`seabrew serve`: the web process, workers, scheduler and broker, as children of one process."""
