# Nearly static disorder.
system:
  chain: {sites: 2, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 10, high_temperature: true}
spectra:
  absorption: {t_max: 200}
  fluorescence: {t2: [100, 400], t_max: 200}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
