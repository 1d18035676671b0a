"""Where a node's data comes from, with a folder for each kind. base.py is their contract."""
