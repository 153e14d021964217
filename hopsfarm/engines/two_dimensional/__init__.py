"""Two-dimensional spectra: all pathways, every t₁ and every polarization on one noise."""
