"""Deciding conditions under facts: samples first, then rewriting, then solvers."""
