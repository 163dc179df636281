"""Internal: AdaptSPEC for one channel."""
