# The 100-site chain of the paper. Each trajectory excites one site in the ket, and that site with its
# neighbours in the bra. Remove `ket` and `bra` to get the total response.
system:
  chain: {sites: 100, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
spectra:
  absorption: {t_max: 300}
  fluorescence: {t2: 400, t_max: 300}
  polarization: [0, 0, 1]
sampling:
  ket: sites
  bra: {neighbors: 1}
  target_error: 0.02
