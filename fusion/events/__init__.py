"""From `present` decisions to transmissions. Start at tracker.py."""
