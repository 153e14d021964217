# A stack of six dyes with one strong vibration. A positive coupling makes it an H-aggregate, and a negative
# one a J-aggregate.
system:
  chain: {sites: 6, coupling: 400}
  energies: 20000
  disorder: {sigma: 150}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 100, gamma: 100}
    - brownian: {frequency: 1400, huang_rhys: 0.7, gamma: 30}
spectra:
  absorption: {}
  steady_fluorescence: {}
sampling: {target_error: 0.02}
