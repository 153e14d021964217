# The Fenna-Matthews-Olson complex in a glass, with the vibrations of a chlorin. The tables name their sources.
system:
  hamiltonian: data/fmo_sites.csv
  dipoles: data/fmo_dipoles.csv
  energies_are: zero_phonon
  disorder: {fwhm: 100}
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 37, gamma: 30}
    - modes: {file: data/chlorophyll_modes.csv, gamma: 10}
spectra:
  absorption: {}
  steady_fluorescence: {}
sampling: {target_error: 0.01}
