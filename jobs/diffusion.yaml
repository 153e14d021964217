# Diffusion from the middle of a long chain with disorder. `hopsfarm analyze` gives the diffusion constant,
# and `hopsfarm plot --kind map` the spreading. The cost does not depend on the length of the chain.
system:
  chain: {sites: 1001, coupling: -50}
  disorder: {sigma: 50}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 106}
dynamics: {start: 501, t_max: 2000, time_step: 25}
sampling: {target_error: 0.01}
