"""Opening any file: finding its bytes, and the reader that they need."""
