"""A regression across fits, with a variance between subjects and a permutation test."""
