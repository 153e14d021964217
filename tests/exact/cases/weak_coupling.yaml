# Slow, incoherent transfer from the bright site to a dimmer one.
system:
  hamiltonian: [[12100, 10], [10, 12000]]
  dipoles: [[0, 0, 1], [0, 0, 0.4]]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
spectra:
  absorption: {t_max: 240}
  fluorescence: {t2: [100, 1000], t_max: 240}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
