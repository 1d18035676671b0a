"""Measuring a running network against a transmitter on a schedule."""
