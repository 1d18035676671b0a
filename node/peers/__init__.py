"""Deciding with neighbours, without a fusion center."""
