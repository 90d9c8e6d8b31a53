"""Benchmarks: the figures of docs/benchmarks.md, measured again on any computer."""
