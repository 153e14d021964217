# Fig. 3: the total. The decompositions change the ket and the bra.
system:
  chain: {sites: 4, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
spectra:
  fluorescence: {t2: 1000, t_max: 500}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1, ket: all, bra: all}
hops: {levels: false}  # plain DadHOPS trajectories, as in the paper
