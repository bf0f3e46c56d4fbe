"""The paper's results section, measured again: ``python -m experiments.paper --out DIR``."""
