# How the light's energy runs downhill over 20 ps, in a cold antenna of 14 chlorophylls with their 48 modes.
system:
  hamiltonian: data/antenna_sites.csv
  dipoles: data/antenna_dipoles.csv
  energies_are: zero_phonon
  disorder: {fwhm: 100}
bath:
  temperature: 77
  components:
    - drude_lorentz: {reorganization: 37, gamma: 30}
    - modes: {file: data/chlorophyll_modes.csv, gamma: 10}
dynamics: {start: light, t_max: 20000, time_step: 200}
sampling: {target_error: 0.01}
