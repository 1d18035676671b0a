"""From samples to the local statistic. Knows no socket, clock or file."""
