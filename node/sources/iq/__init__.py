"""Recordings of IQ samples: raw, WAV and SigMF."""
