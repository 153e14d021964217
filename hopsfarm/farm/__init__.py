"""The coordinator, its workers and their transports. It knows no physics."""
