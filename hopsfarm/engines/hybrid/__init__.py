"""The hybrid: K is a few modes in a fixed hierarchy, and the rest of the bath is the noise of paths."""
