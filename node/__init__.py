"""One sensor: sources, energy, noise and publishing. Imports only common."""
