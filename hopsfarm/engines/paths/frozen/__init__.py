"""Paths on noise that is kept, and their derivatives by the site energies. Only a fit compiles these."""
