"""Telling the user what is new, without their looking. See docs/emitters.md."""
