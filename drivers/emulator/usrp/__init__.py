"""A USRP, two BBoxes and a UD Box in front of the physical model.

``uhd``, with ``uhd_types`` and ``uhd_rfnoc``, and ``tlkcore`` stand in for those libraries inside
the drivers' workers. They pass each call through ``client`` to the devices here, which run in the
process of ``isac emulate usrp``.
"""
