"""The names of the kinetics between domains. It has no one response, so it is no `Kind`."""

KINETICS = "kinetics"  # the section of a job, the key among the engines, and the group in the result
DOMAIN_POPULATION = f"{KINETICS}/population"
RATE = f"{KINETICS}/rate"
FREE_ENERGY = f"{KINETICS}/free_energy"
EMISSION = f"{KINETICS}/emission"
EXCITED = f"{KINETICS}/excited"  # with a coloured pump: how much it excites, against the instantaneous one

# With `decay`. The last three are sums over all time.
LOSS = f"{KINETICS}/loss"
DOMAIN_TRAPPED = f"{KINETICS}/trapped"
YIELD = f"{KINETICS}/yield"
YIELD_MOMENT = f"{KINETICS}/yield_moment"
LIFETIME = f"{KINETICS}/lifetime"
