"""Ettus USRPs through UHD.

``session`` runs in the worker, with ``orders``, ``capture``, ``passes``, ``playback`` and
``replay``. The other modules run in its owner.
"""
