"""Studies and benchmarks. Run from a checkout; not installed."""
