"""The power of single trials that share a pooled fit."""
