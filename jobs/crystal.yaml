# An exciton in a row of a molecular crystal, where a lattice vibration shakes each coupling. The values are
# invented, and of the size of an acene's.
system:
  chain: {sites: 2000, coupling: -80}
  energies: 19000
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 100, gamma: 200}
  peierls:
    components:
      - brownian: {reorganization: 6, frequency: 80, gamma: 100}
spectra:
  absorption: {}
dynamics: {start: 1000, t_max: 300, time_step: 10, groups: [[1000], [999, 1001], [998, 1002]]}
sampling: {target_error: 0.01}
