"""The engines, side by side. None imports another: `protocol` is what they have in common."""
