"""The ``isac`` command."""
