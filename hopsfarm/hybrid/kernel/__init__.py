"""The compiled time step. It has a folder of its own, since a change beside it starts a new cache."""
