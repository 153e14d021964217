# The bath traps the excitation on one site.
system:
  chain: {sites: 2, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 250, gamma: 100}
spectra:
  absorption: {t_max: 80}
  fluorescence: {t2: [50, 300], t_max: 80}
  time_step: 2
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
