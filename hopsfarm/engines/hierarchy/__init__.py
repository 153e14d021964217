"""The hierarchy: α = K, in an adaptive basis of auxiliary wave functions."""
