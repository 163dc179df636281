"""Internal: the frequency-domain factor model."""
