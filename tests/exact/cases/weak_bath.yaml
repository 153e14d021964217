# Coherences outlive the waiting time.
system:
  chain: {sites: 3, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 5, gamma: 100}
spectra:
  absorption: {t_max: 800}
  fluorescence: {t2: [150, 800], t_max: 800}
  time_step: 8
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
