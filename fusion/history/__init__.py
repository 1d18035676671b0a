"""Decisions, reports and events in an SQLite file."""
