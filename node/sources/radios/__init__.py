"""Live receivers, and the timing that puts their samples on the UTC grid."""
