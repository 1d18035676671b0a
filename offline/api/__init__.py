"""The Python interface to `detect`: arrays and paths in, a result out."""
