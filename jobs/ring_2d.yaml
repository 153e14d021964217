# The ring of ring.yaml, whose bleach lies beside the absorption of its excited states.
system:
  point_dipoles: {screening: 0.55}
  positions: {file: data/ring.csv, columns: [1, 3]}
  dipoles: {file: data/ring.csv, columns: [4, 6]}
  energies: {file: data/ring.csv, columns: [7, 7]}
  disorder: {fwhm: 300}
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 100, gamma: 100}
spectra:
  two_dimensional: {t1_max: 120, t2: [0, 200], t_max: 120}
  time_step: 8
sampling: {target_error: 0.03}
