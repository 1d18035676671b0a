"""Sweeps of rtl_power, soapy_power and hackrf_sweep."""
