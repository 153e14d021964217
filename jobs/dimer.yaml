# A J-dimer with one strong vibration, at room temperature.
system:
  chain: {sites: 2, coupling: -300}
  energies: 18500
  disorder: {sigma: 100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 80, gamma: 100}
    - brownian: {huang_rhys: 0.6, frequency: 1400, gamma: 200}
spectra:
  absorption: {t_max: 150}
  fluorescence: {t2: 400, t_max: 150}
sampling: {trajectories: 2000}
