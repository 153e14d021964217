"""Users' files as arrays of numbers. Nothing here knows what the numbers mean."""
