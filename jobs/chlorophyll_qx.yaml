# Two chlorophylls, each with Qy (sites 1 and 2) and Qx (3 and 4). A vibration of each mixes its two states, and
# so empties Qx. The values are invented, and of the size of chlorophyll a's.
system:
  hamiltonian:
    - [14900, 90, 0, 25]
    - [90, 15000, -20, 0]
    - [0, -20, 16500, 10]
    - [25, 0, 10, 16600]
  dipoles: [[4, 0, 0], [2.4, 3.2, 0], [0, 1.8, 0], [-1.4, 1.1, 0]]
  molecules: [[1, 3], [2, 4]]
  disorder: {fwhm: 100}
bath:
  temperature: 300
  components:
    - drude_lorentz: {reorganization: 60, gamma: 100}
  shared:
    - couplings: [[1, 3, 1]]
      components: &mixing
        - brownian: {reorganization: 12, frequency: 1450, gamma: 500}
    - couplings: [[2, 4, 1]]
      components: *mixing
spectra:
  absorption: {}
dynamics: {start: [3, 4], t_max: 300, time_step: 10, groups: [[1, 2], [3, 4]]}
sampling: {target_error: 0.01}
