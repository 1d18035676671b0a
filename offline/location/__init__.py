"""The `locate` and `survey` jobs, and the files that they read and write."""
