"""A bench on another machine: ``server`` runs beside it, and ``devices`` stands in for it."""
