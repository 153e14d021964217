# Complex dipoles, excited by circular light and detected through an elliptical filter.
system:
  hamiltonian: [[12000, 90], [90, 12150]]
  dipoles: [[1, "0.6j", 0], ["0.3+0.4j", -0.8, "0.5j"]]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 80, high_temperature: true}
spectra:
  absorption: {t_max: 240}
  fluorescence: {t2: [40, 300], t_max: 240}
  time_step: 4
  polarization: {excite: [1, "-1j", 0], detect: [1, "0.5j", 0.4]}
sampling: {trajectories: 10000, seed: 1}
