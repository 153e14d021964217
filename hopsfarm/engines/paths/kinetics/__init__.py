"""Kinetics between domains: the golden rule, on the line shapes that the paths give each domain."""
