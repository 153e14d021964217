# An H dimer that relaxes across a gap of 6 kT.
system:
  hamiltonian: [[12400, 120], [120, 12200]]
  dipoles: [[0, 0, 1], [0, 0, 0.5]]
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 35, gamma: 100}
spectra:
  absorption: {t_max: 400}
  fluorescence: {t2: [200, 800], t_max: 400}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
