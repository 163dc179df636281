"""Internal: the factor model and sampler of Li et al. (2020), as published."""
