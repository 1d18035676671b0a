"""Files and processes on the machine at hand."""
