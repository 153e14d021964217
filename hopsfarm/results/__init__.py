"""Running moments, spectra and the result file."""
