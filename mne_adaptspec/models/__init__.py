"""Internal: the statistical models, on plain arrays."""
