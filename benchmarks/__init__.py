"""Benchmarks for asv, run by `make bench`."""
