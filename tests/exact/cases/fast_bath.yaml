# Motional narrowing, with gamma at 3 kT.
system:
  chain: {sites: 2, coupling: -150}
  energies: [0, 100]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 60, gamma: 600}
spectra:
  absorption: {t_max: 300}
  fluorescence: {t2: [50, 300], t_max: 300}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
