"""From the whitened spectrogram to transmissions: CFAR, cutting, linking and by-products."""
