"""Internal: MNE objects in, plain arrays out."""
