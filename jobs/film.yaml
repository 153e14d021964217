# A disordered molecular film of 100 × 100 pigments.
# With ket and bra omitted, the result is its total response.
system:
  lattice: {shape: [100, 100], coupling: [-45, 15]}  # head to tail along one axis, side by side along the other
  energies: 17000
  disorder: {sigma: 100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 100}
spectra:
  absorption: {t_max: 160}
  fluorescence: {t2: 200, t_max: 160}
sampling:
  target_error: 0.03
  seed: 1
