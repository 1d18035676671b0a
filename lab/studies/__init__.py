"""Monte Carlo studies of the paper's detectors."""
