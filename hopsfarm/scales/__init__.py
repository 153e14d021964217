"""The energy and time scales of a job, which both engines choose their settings from."""
