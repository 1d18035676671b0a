"""Positions on the Earth: as people write them, and as metres on a local map."""
