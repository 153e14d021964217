# A ring of 18 pigments like the B850 of LH2, with couplings from its geometry.
system:
  point_dipoles: {screening: 0.55}
  positions: {file: data/ring.csv, columns: [1, 3]}
  dipoles: {file: data/ring.csv, columns: [4, 6]}
  energies: {file: data/ring.csv, columns: [7, 7]}
  disorder: {fwhm: 300}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 100, gamma: 100}
spectra:
  absorption: {t_max: 250}
  circular_dichroism: {t_max: 250}
  fluorescence: {t2: [200, 500], t_max: 250, anisotropy: true}
sampling: {trajectories: 2000}
