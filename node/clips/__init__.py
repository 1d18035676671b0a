"""Samples around each transmission that the network reports, saved as SigMF."""
