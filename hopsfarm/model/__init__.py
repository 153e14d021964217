"""The physics of baths, with no numerics of HOPS."""
