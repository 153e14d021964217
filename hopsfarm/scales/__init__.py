"""The energy and time scales of a job, which the engines choose their settings from."""
