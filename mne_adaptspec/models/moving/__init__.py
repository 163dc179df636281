"""Moving factors: each has a complex pattern, a band, and a gain over time."""
