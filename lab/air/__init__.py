"""Made-up air: the signals and flaws that the emulator, the tests and the benchmarks share."""
