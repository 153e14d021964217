"""A job's `bath` out of named forms or tables."""
