"""The compiled step of dyads in a fixed hierarchy."""
