"""Paths without a hierarchy: the bath as complex Gaussian noise along a time contour."""
