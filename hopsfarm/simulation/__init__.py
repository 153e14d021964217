"""A job as work for the farm: the chosen settings, and the signals of one trajectory."""
