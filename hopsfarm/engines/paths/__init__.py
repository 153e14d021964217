"""The paths: K = 0, and the whole bath is complex Gaussian noise along a time contour."""
