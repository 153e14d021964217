# An H dimer with a splitting of 5 kT, which relaxes into its nearly dark state.
system:
  chain: {sites: 2, coupling: 500}
  dipoles: [[0, 0, 1], [0, 0, 0.6]]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 50, gamma: 100}
spectra:
  absorption: {t_max: 240}
  fluorescence: {t2: [100, 600], t_max: 240}
  time_step: 2
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
