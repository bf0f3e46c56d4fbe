"""The emulated millimetre-wave bench: its paths, and the worker's speed."""
