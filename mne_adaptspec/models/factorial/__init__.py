"""Internal: spectral decomposition of factorial designs."""
