# Fig. 4: a population term. The coherence term has bra: [[2]].
system:
  chain: {sites: 2, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
spectra:
  fluorescence: {t2: 200, t_max: 500}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 100000, seed: 1, ket: [[1]], bra: [[1]]}
hops: {equations: plain, k_max: 15, adaptive: false, levels: false}
