"""What every driver must do: ``pytest --pyargs isac.testbed.contract --isac-bench FILE``.

The bench needs a source in view, and no calibration. The suite transmits, and turns the turntable.
"""
