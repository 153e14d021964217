# A twisted trimer in solution: both dichroisms and the anisotropy.
system:
  hamiltonian: [[12100, -90, 20], [-90, 12000, -70], [20, -70, 11950]]
  dipoles: [[1, 0, 0.3], [0.5, 0.85, 0.3], [-0.5, 0.85, 0.6]]
  positions: [[0, 0, 0], [2, 1, 7], [1, 4, 14]]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 25, gamma: 80, high_temperature: true}
spectra:
  absorption: {t_max: 300}
  fluorescence: {t2: [0, 60, 400], t_max: 300, anisotropy: true}
  circular_dichroism: {t_max: 300}
  linear_dichroism: {axis: [0, 0, 1], t_max: 300}
  time_step: 4
  polarization: isotropic
sampling: {trajectories: 10000, seed: 1}
