"""Sorting transmissions by the device that sent them. See docs/emitters.md."""
