# Seven site energies of FMO from nothing, by `hopsfarm fit`. The measurement is made up: its file says how.
system:
  hamiltonian: data/fmo_sites.csv
  dipoles: data/fmo_dipoles.csv
  energies: 12400
  disorder: {fwhm: 130}
bath:
  temperature: 77
  components:
    - renger_marcus: {huang_rhys: 0.5}
fit:
  data:
    - {signal: absorption, file: data/fmo_made_up.csv, columns: [nm, absorption]}
    - {signal: linear_dichroism, file: data/fmo_made_up.csv, columns: [nm, dichroism], axis: [1, 1, 1]}
  vary:
    system.energies: {min: 12050, max: 12750}
    system.disorder.fwhm: {min: 30, max: 250}
  search: true
