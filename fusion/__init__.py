"""The fusion center: epoch table, decisions, history and outputs. Imports only common."""
