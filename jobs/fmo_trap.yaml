# Transfer through FMO: from pigment 1, which faces the antenna, to a trap that empties pigment 3 in 1 ps.
# Every pigment also decays by itself, in 1 ns. The table names its source.
system:
  hamiltonian: data/fmo_sites.csv
  decay:
    - {sites: [3], lifetime: 1000}
    - {sites: all, lifetime: 1000000}
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 35, gamma: 106}
dynamics: {start: 1, t_max: 20000, time_step: 50}
sampling: {target_error: 0.02}
