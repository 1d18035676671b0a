"""Recordings: IQ files, energy tables and sweeps."""
