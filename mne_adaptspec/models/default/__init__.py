"""Internal: the default factor model."""
