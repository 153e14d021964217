# A thermally excited vibration in resonance with the exciton splitting.
system:
  hamiltonian: [[12200, 100], [100, 12000]]
bath:
  temperature: 295
  components:
    - brownian: {reorganization: 40, frequency: 280, gamma: 100}
spectra:
  absorption: {t_max: 400}
  fluorescence: {t2: [100, 500], t_max: 400}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
