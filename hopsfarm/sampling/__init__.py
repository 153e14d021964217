"""The excitation operator decomposition: trajectory index to ket, bra, seed and weight."""
