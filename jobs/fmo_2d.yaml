# Energy transfer in the Fenna-Matthews-Olson complex, in a glass. The tables name their source.
system:
  hamiltonian: data/fmo_sites.csv
  dipoles: data/fmo_dipoles.csv
  disorder: {fwhm: 100}
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 35, gamma: 106}
spectra:
  two_dimensional: {t1_max: 400, t2: [0, 300, 1000], t_max: 400}
  time_step: 20
sampling: {target_error: 0.03}
