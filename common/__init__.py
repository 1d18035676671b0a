"""The model's maths, messages, epochs and units. Imports no other coopsense package."""
