"""From samples or rows to cells of power. Nothing here knows what noise is."""
