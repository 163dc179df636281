"""Internal: the result classes, and MNE's containers."""
