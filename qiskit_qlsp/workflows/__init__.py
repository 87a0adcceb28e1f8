"""Whole jobs: solving, time evolution, costs, studies and sweeps."""
