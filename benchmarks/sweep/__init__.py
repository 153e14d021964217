"""Random small jobs against exact answers: how many are right, warned of, refused, or wrong in silence."""
