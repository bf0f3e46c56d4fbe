"""Benchmarks. Run each as ``python -m experiments.benchmarks.<name>``."""
