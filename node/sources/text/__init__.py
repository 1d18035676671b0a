"""What tables and sweeps share: encodings, cells, numbers, times, and rows on a grid."""
