"""Ettus USRPs through UHD.

``receiver``, ``transmitter``, ``radio``, ``models`` and ``errors`` run in isac's process. The other
modules run in the worker, behind ``session``.
"""
