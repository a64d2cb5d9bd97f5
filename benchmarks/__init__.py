"""Halfway measured beside its peers: `python -m benchmarks`. Not part of the distribution."""
