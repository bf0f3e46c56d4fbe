"""The file that says where people really were."""

from isac.testbed.formats.truth_file.reader import read_truth_file

__all__ = ["read_truth_file"]
