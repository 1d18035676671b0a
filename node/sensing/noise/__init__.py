"""From cells to the floor that noise alone would give. See docs/method.md."""
