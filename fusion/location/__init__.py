"""Where a transmitter is, from the levels at receivers whose positions are known."""
