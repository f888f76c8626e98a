"""Benchmarks: every target is a ratio measured in one run."""
