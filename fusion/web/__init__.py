"""The live page, the status and health routes, and Prometheus metrics."""
