# A J trimer at 77 K.
system:
  chain: {sites: 3, coupling: -80}
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 20, gamma: 50}
spectra:
  absorption: {t_max: 480}
  fluorescence: {t2: [400], t_max: 480}
  time_step: 8
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
