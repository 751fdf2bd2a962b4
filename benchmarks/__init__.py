"""Measurements of the validator, made through its public interface: `python -m benchmarks`."""
