"""Health checks for any bench. Each failure says what to do."""

from isac.testbed.doctor.examination import examine

__all__ = ["examine"]
