"""One example of each form of bath, and its density from the published formula."""

from math import factorial, gamma, pi, sqrt

import numpy as np

MEV = 8.065543937349212
FORMS = {
    "drude_lorentz": {"drude_lorentz": {"reorganization": 35, "gamma": 106}},
    "brownian": {"brownian": {"huang_rhys": 0.3, "frequency": 350, "gamma": 40}},
    "modes": {"modes": {"rows": [[180, 0.1], [750, 0.05], [1250, 0.08]], "gamma": 15}},
    "renger_marcus": {"renger_marcus": {"huang_rhys": 0.5}},
    "log_normal": {"log_normal": {"huang_rhys": 0.3, "frequency": 38, "sigma": 0.7}},
    "ohmic": {"power_law": {"reorganization": 35, "cutoff": 150, "exponent": 1}},
    "sub_ohmic": {"power_law": {"reorganization": 20, "cutoff": 100, "exponent": 0.5}},
    "super_ohmic": {"power_law": {"reorganization": 50, "cutoff": 60, "exponent": 3}},
}


def density(component, omega):
    ((form, p),) = component.items()
    if form == "drude_lorentz":
        return 2 * p["reorganization"] * p["gamma"] * omega / (omega**2 + p["gamma"] ** 2)
    if form == "brownian":
        chi, width = p["frequency"], p["gamma"]
        return (
            2 * p["huang_rhys"] * width * chi**3 * omega / ((omega**2 - chi**2) ** 2 + (omega * width) ** 2)
        )
    if form == "modes":
        modes = ({"frequency": chi, "huang_rhys": s, "gamma": p["gamma"]} for chi, s in p["rows"])
        return sum(density({"brownian": mode}, omega) for mode in modes)
    if form == "renger_marcus":
        parts = ((0.8, 0.069 * MEV), (0.5, 0.24 * MEV))
        per_mode = sum(
            s * omega**3 * np.exp(-np.sqrt(omega / w)) / (2 * factorial(7) * w**4) for s, w in parts
        )
        return pi * omega**2 * p["huang_rhys"] / 1.3 * per_mode
    if form == "log_normal":
        bell = np.exp(-(np.log(omega / p["frequency"]) ** 2) / (2 * p["sigma"] ** 2))
        return pi * omega * p["huang_rhys"] * bell / (p["sigma"] * sqrt(2 * pi))
    ratio = omega / p["cutoff"]
    return pi * p["reorganization"] * ratio ** p["exponent"] * np.exp(-ratio) / gamma(p["exponent"])
