# The FMO antenna in a glass, pumped in its blue band. Its bleach then moves to the red.
system:
  hamiltonian: data/fmo_sites.csv
  dipoles: data/fmo_dipoles.csv
  disorder: {fwhm: 100}
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 35, gamma: 106}
excitation: {wavelength: 797, fwhm: 250}
spectra:
  pump_probe: {t2: [120, 180, 270, 400, 600, 900, 1400, 2000, 3000], t_max: 400}
  time_step: 10
sampling: {target_error: 0.06}
