"""Simulated dongles served over the rtl_tcp protocol."""
