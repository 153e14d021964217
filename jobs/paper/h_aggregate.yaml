# Fig. 11: a PBI H-aggregate. The disorder ends its response within 100 fs.
system:
  chain: {sites: 10, coupling: 300}
  disorder: {sigma: 300}
bath:
  components:
    - exponential: {g: "2.05e4-2.5e3j", gamma: 50}
    - exponential: {g: 1600000, gamma: "100+1550j"}
spectra:
  absorption: {t_max: 100}
  fluorescence: {t2: 400, t_max: 100}
  time_step: 0.8
  window: none
  polarization: [0, 0, 1]
sampling: {trajectories: 20000, seed: 1, ket: all, bra: same}
hops: {levels: false}  # plain DadHOPS trajectories, as in the paper
