# The two polaritons of 1,000 dyes in a cavity. Site 1 is the photon: it has no bath, leaks out, and alone is
# driven from outside. The values are invented.
system:
  hamiltonian: {file: data/cavity_couplings.csv, layout: pairs}
  energies: 17000
  dipoles: {file: data/cavity_sites.csv, columns: [2, 4]}
  disorder: {sigma: {file: data/cavity_sites.csv, columns: [1, 1]}}
  decay: [{sites: [1], lifetime: 40}]
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 80, gamma: 100}
    - modes: {rows: [[1300, 0.3, 60]]}
  overrides: [{sites: [1], components: []}]
spectra:
  absorption: {t_max: 500}  # omitted, it is 800, at twice the cost
  window: none
sampling: {trajectories: 32}  # so many dyes average themselves
