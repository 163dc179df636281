"""Internal: from draws to power, coherence, peaks, contrasts and convergence."""
