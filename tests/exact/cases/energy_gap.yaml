# Downhill transfer across 3 kT.
system:
  hamiltonian: [[12600, -100], [-100, 12000]]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 50, gamma: 80}
spectra:
  absorption: {t_max: 200}
  fluorescence: {t2: [200, 1500], t_max: 200}
  time_step: 2
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
