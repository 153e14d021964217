# A vibration with a Huang-Rhys factor of 0.6 beside a slow bath.
system:
  chain: {sites: 2, coupling: -300}
bath:
  components:
    - exponential: {g: "8200-2000j", gamma: 100}
    - exponential: {g: 864000, gamma: "100+1200j"}
spectra:
  absorption: {t_max: 150}
  fluorescence: {t2: [200], t_max: 150}
  time_step: 1
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
