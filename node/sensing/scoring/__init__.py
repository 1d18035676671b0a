"""From cells and their floor to one score for each epoch and channel, and where it was."""
