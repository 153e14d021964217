"""The physics of an aggregate, and what is asked of it. No file, no setting of an engine, no numba."""
