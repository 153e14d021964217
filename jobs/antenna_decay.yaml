# The fluorescence decay of an antenna of 14 chlorophylls over 5 ns, with a quencher on its lowest pigment.
system:
  hamiltonian: data/antenna_sites.csv
  dipoles: data/antenna_dipoles.csv
  energies_are: zero_phonon
  disorder: {fwhm: 100}
  decay:
    - {sites: all, lifetime: 4000000}
    - {sites: [12], lifetime: 100000}
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 37, gamma: 30}
    - modes: {file: data/chlorophyll_modes.csv, gamma: 10}
kinetics: {domains: {cutoff: 15}, start: light, t_max: 5000000}
spectra:
  steady_fluorescence: {}
sampling: {target_error: 0.01}
