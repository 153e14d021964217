# A tube of 10,000 pigments: 1,250 rings of 8.
# With ket and bra omitted, the result is its total response.
system:
  lattice: {shape: [1250, 8], coupling: [-30, -70], periodic: [false, true]}
  energies: 13500
  disorder: {sigma: 80}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 100}
spectra:
  absorption: {t_max: 180}
  fluorescence: {t2: 200, t_max: 180}
sampling:
  target_error: 0.03
  seed: 1
