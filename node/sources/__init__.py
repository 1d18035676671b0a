"""What every source provides, and how one is chosen."""
