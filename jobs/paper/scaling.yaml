# Figs. 6 and 7: the cost of a chain that is excited at one end.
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
sampling: {trajectories: 2000, seed: 1, ket: [[1]], bra: same}
hops: {levels: false}  # plain DadHOPS trajectories, as in the paper
