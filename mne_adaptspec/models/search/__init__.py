"""Internal: the evidence by which the default model finds its segments."""
