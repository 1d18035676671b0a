"""Whole jobs on recorded data, for the commands and the Python API alike."""
