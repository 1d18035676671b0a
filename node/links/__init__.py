"""A node's way to the fusion center, live or in a replay."""
