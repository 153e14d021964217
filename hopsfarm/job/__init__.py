"""YAML and users' tables, turned into one validated, immutable Job."""
