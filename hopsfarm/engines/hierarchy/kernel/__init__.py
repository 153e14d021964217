"""The compiled equations of motion, and the adaptive basis."""
