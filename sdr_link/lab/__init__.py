"""Simulations: scenarios from YAML, and the sweeps that run them. docs/lab.md is the manual."""
