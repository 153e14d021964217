"""Paths that carry strong vibrations, and the slow coordinate of a self-trapped state, as explicit levels."""
