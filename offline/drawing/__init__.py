"""The picture of a detection: spectrograms, with a box around each transmission."""
