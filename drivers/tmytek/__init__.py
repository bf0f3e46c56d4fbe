"""TMYTEK's BBox beamformers and UD Box converters. ``session`` runs in the worker."""
