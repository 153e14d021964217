# Three sites with three baths, one of them empty.
system:
  chain: {sites: 3, coupling: -100}
  energies: [100, 0, -50]
bath:
  temperature: 295
  components:
    - drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}
  overrides:
    - sites: [2]
      components: []
    - sites: [3]
      components:
        - drude_lorentz: {reorganization: 60, gamma: 200}
spectra:
  absorption: {t_max: 300}
  fluorescence: {t2: [100, 500], t_max: 300}
  time_step: 4
  polarization: [0, 0, 1]
sampling: {trajectories: 10000, seed: 1}
