"""A fixed hierarchy on a few modes, with the rest of the bath as the noise of paths."""
