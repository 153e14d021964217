"""Fitting a model to measured spectra: few frozen trajectories descend, and many fresh ones correct them."""
