# Figs. 5 and 10: F_n has the n neighbours on each side of the ket in its bra.
system:
  chain: {sites: 100, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
spectra:
  fluorescence: {t2: 400, t_max: 500}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 30000, seed: 1, ket: sites, bra: {neighbors: 1}}
hops: {levels: false}  # plain DadHOPS trajectories, as in the paper
