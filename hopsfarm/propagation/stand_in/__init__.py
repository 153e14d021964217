"""A small bath that stands in for the real one during a long wait: docs/theory/long_waits.md."""
