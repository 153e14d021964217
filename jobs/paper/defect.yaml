# Fig. 9: emission moves to a low-lying site.
system:
  chain: {sites: 4, coupling: -50}
  energies: [0, 0, 0, -500]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 50, gamma: 50, high_temperature: true}
spectra:
  fluorescence: {t2: [200, 500, 1000, 2000], t_max: 500}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1, ket: all, bra: all}
hops: {levels: false}  # plain DadHOPS trajectories, as in the paper
