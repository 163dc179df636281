"""Recurring states: a hidden semi-Markov model of autoregressions."""
