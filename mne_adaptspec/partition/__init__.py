"""Internal: the posterior over partitions of the time axis."""
