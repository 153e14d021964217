"""A job's `system` out of its tables or its structure."""
