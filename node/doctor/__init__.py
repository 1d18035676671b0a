"""Checks of what goes wrong on a first try, each with its cure."""
