"""The processor time and the peak memory of every feature."""
