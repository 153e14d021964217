# The seven pigments of the Fenna-Matthews-Olson complex, in solution. The tables name their source.
system:
  hamiltonian: data/fmo_sites.csv
  dipoles: data/fmo_dipoles.csv
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 35, gamma: 106}
spectra:
  absorption: {t_max: 300}
  fluorescence: {t2: [500, 2000], t_max: 300}
sampling: {target_error: 0.02}
