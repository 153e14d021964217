"""Exact spectra of molecular aggregates from DadHOPS trajectories."""
