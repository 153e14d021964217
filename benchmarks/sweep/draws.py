"""Random jobs with no settings, each with the exact solver that can check it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.job import load_job
from tests.exact.forster import Forster
from tests.exact.general import GeneralHeom, Shaken, Turned, turned
from tests.exact.solvers import ClassicalNoise, Copies, Heom, LineShape, Uncoupled, Vibronic

Keys = dict[str, Any]
LINEAR = "absorption", "circular_dichroism", "linear_dichroism"
EMISSION, STEADY, DYNAMICS, MAPS = "fluorescence", "steady_fluorescence", "dynamics", "two_dimensional"
# Just below and just above each size at which a rule changes.
SIZES = 8, 9, 10, 11, 16, 17, 32, 33, 64, 65, 65, 70, 100, 128, 129, 150, 151, 200, 300, 301, 400, 401
KINETICS, FIRST_OF_KINETICS = (
    "kinetics",
    100_000,
)  # seeds from there on draw it, and earlier ones keep their jobs
PUMP_PROBE, FIRST_OF_MODELS = "pump_probe", 200_000  # likewise for operators, several states and pumps
_BLOCKS = 8  # of the one solver that samples


class Drawn(NamedTuple):
    family: str
    job: Keys
    # Solvers whose mean is the answer. Two are a coarse and a fine one; more are independent samples.
    solvers: Callable[[], list[Any]]


class Dice:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def one(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def size(self, low: float, high: float) -> float:
        """Even in its logarithm, to two digits."""
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.2g}")

    def signed(self, low: float, high: float) -> float:
        return self.size(low, high) * self.one(1, -1)

    def temperature(self, lowest: float = 4) -> float:
        return self.one(max(lowest, 77), 300, self.size(lowest, 400))

    def vectors(self, count: int, scale: float = 1) -> list[list[float]]:
        return (scale * self.random.normal(size=(count, 3))).round(2).tolist()

    def drude(self) -> Keys:
        return {"drude_lorentz": {"reorganization": self.size(3, 300), "gamma": self.size(20, 800)}}

    def mode(self, gap: float, strongest: float, gamma: float) -> list[float]:
        """Half of them are in resonance with the gap, if there is one."""
        frequency = round(gap) if gap > 120 and self.chance(0.5) else self.size(150, 1600)
        return [frequency, self.size(0.02, strongest), gamma]

    def any_bath(self) -> list[Keys]:
        rows = [self.mode(0, 1.5, self.one(0, 10, 100)) for _ in range(self.one(1, 1, 2, 4))]
        smooth = self.one(self.drude(), self.drude(), {"renger_marcus": {"huang_rhys": self.size(0.2, 1.5)}})
        return self.one([smooth], [{"modes": {"rows": rows}}], [smooth, {"modes": {"rows": rows}}])

    def small_system(self, sites: int) -> tuple[Keys, float]:
        """With the widest gap between its excitons."""
        matrix = np.triu([[self.signed(10, 400) for _ in range(sites)] for _ in range(sites)], 1)
        matrix = self.one(2 * np.sign(matrix), *[matrix] * 5)
        energies = self.one(0, 1, 1) * self.random.uniform(0, self.size(50, 700), sites).round()
        matrix += matrix.T + np.diag(12000 + energies)
        system = {"hamiltonian": matrix.tolist(), "dipoles": self.vectors(sites)}
        return system, float(np.ptp(np.linalg.eigvalsh(matrix)))

    def large_system(self, sites: int, shape: str) -> Keys:
        """Site 1 is a hub that all others feed, unless the shape is a chain or a film."""
        matrix, dipoles = np.diag(np.full(sites, 12000.0)), np.tile([0.0, 0, 1], (sites, 1))
        coupling, width = self.signed(15, 150), max(2, round(sites**0.5))
        if shape in ("chain", "film", "ring"):
            matrix += coupling * np.eye(sites, k=1) + coupling * np.eye(sites, k=-1)
        if shape == "film":
            matrix += coupling * np.eye(sites, k=width) + coupling * np.eye(sites, k=-width)
        if shape == "ring":
            matrix[1, -1] = matrix[-1, 1] = coupling
        if shape in ("ring", "star"):
            matrix[0, 1:] = matrix[1:, 0] = round(self.size(20, 200) / sites**0.5, 2)
            matrix[0, 0] += self.one(0, 0, -150) + 2 * coupling * (shape == "ring")
            dipoles[0] = 0
        return {"hamiltonian": matrix.tolist(), "dipoles": dipoles.tolist()}

    def job(self, system: Keys, bath: Keys, signal: str, groups: list[list[int]] | None = None) -> Keys:
        sites = len(system["dipoles"])
        groups = groups or [[1], list(range(2, sites // 2 + 2))][:sites]
        job = {"system": system, "bath": bath, "sampling": {"target_error": 0.02, "seed": 1}}
        t_max = self.one(60, 100, 160, 300)
        waits = sorted(
            {self.one(0, self.size(20, 300), self.size(200, 2000)) for _ in range(self.one(1, 1, 2, 12))}
        )
        if sites > 16:  # past the dephasing, mostly, so that there is more to see than the scattering
            waits = [self.size(100, 800)]
        if signal == DYNAMICS:
            span = self.one(100, 300, 600, 1500 if sites < 17 else 200)
            start = self.one("light", self.one(1, min(2, sites)))
            return job | {DYNAMICS: {"start": start, "t_max": span, "time_step": span / 10, "groups": groups}}
        if signal == MAPS:
            keys = {"t1_max": 40, "t2": self.one(0, 60, self.one(200, 400)), "t_max": 40}
            keys["pulses"] = self.one("parallel", "magic")
            return job | {"spectra": {MAPS: keys, "time_step": 5}}
        # Sharp modes alone never die, and are then followed for 2 ps, which makes no small job.
        dies = "disorder" in system or any("modes" not in part for part in bath["components"])
        keys = {} if self.chance(0.4 if dies else 0.06) and sites <= 70 else {"t_max": t_max}
        if signal == EMISSION:
            keys |= {"t2": waits} | ({"regions": groups[:1]} if self.chance(0.25) else {})
        if signal == "linear_dichroism":
            keys["axis"] = [0, 0.5, 1]
        if signal == "circular_dichroism":
            system["positions"] = self.vectors(sites, 3)
        return job | {"spectra": {signal: keys}}


def uncoupled(dice: Dice) -> Drawn:
    signal = dice.one("absorption", "linear_dichroism", EMISSION, EMISSION, EMISSION, STEADY, MAPS)
    sites = dice.one(1, 2, 2, 3, 4, *(dice.one(19, 20, 64, 65) if signal == MAPS else dice.one(*SIZES),) * 2)
    energies = (12000 + dice.one(0, 100) * dice.random.normal(size=sites)).round().tolist()
    system = {"chain": {"sites": sites}, "energies": energies, "dipoles": dice.vectors(sites)}
    if dice.chance(0.5) and (signal != STEADY or sites == 1):
        system["disorder"] = {"sigma": dice.size(20, 300)}
    bath = {"temperature": dice.temperature(), "components": dice.any_bath()}
    others = min(dice.one(0, 0, 1, dice.one(15, 16)), sites - 1)
    bath["overrides"] = [{"sites": [n + 1], "components": [dice.drude()]} for n in range(others)]
    job = dice.job(system, bath, signal)
    return Drawn("uncoupled sites", job, lambda: [Uncoupled(load_job(job))])


def _sharp_modes(dice: Dice, sites: int) -> tuple[Keys, Keys]:
    system, gap = dice.small_system(sites)
    count = dice.one(1, 1, 2, 3, 4) if sites == 2 else 1
    rows = [dice.mode(gap * (not n), 1.5 if count == 1 else 0.4 / count, 0) for n in range(count)]
    if sites == 2 and count == 1 and dice.chance(0.4):
        system["disorder"] = {"sigma": dice.size(15, 50)}
    return system, {"temperature": dice.temperature(), "components": [{"modes": {"rows": rows}}]}


def _damped(dice: Dice, sites: int) -> tuple[Keys, Keys]:
    system, gap = dice.small_system(sites)
    mode = {"modes": {"rows": [dice.mode(gap, 0.7, dice.size(20, 400))]}}
    components = dice.one([dice.drude()], [dice.drude()], [mode], [dice.drude(), mode])
    bath = {"temperature": dice.temperature(40), "components": components}
    if dice.chance(0.2):
        bath["overrides"] = [{"sites": [1], "components": dice.one([], [dice.drude()])}]
    return system, bath


def undamped(dice: Dice) -> Drawn:
    signal = dice.one(dice.one(*LINEAR), EMISSION, EMISSION, EMISSION, STEADY, DYNAMICS)
    job = dice.job(*_sharp_modes(dice, dice.one(2, 2, 2, 3)), signal)
    return Drawn("undamped modes", job, lambda: [Vibronic(load_job(job), more) for more in (0, 1)])


def damped(dice: Dice) -> Drawn:
    signal = dice.one(dice.one(*LINEAR), EMISSION, EMISSION, STEADY, DYNAMICS, MAPS)
    system, bath = _damped(dice, sites := dice.one(2, 2, 3))
    if signal not in (STEADY, MAPS) and dice.chance(0.25):
        system["decay"] = [{"sites": [sites], "lifetime": dice.size(30, 1000)}]
    job = dice.job(system, bath, signal)
    return Drawn("damped baths", job, lambda: [Heom(load_job(job), more) for more in (0, 1)])


def no_bath(dice: Dice) -> Drawn:
    signal = dice.one("absorption", EMISSION, STEADY, DYNAMICS, DYNAMICS, MAPS)
    sites = dice.one(4, 19, 20) if signal == MAPS else dice.one(*SIZES, 1000)
    system = dice.large_system(sites, dice.one("chain", "film", "ring", "star"))
    job = dice.job(system, {"temperature": dice.temperature(), "components": []}, signal)
    return Drawn("no bath", job, lambda: [(Heom if signal == MAPS else Vibronic)(load_job(job))])


def shared_mode(dice: Dice) -> Drawn:
    system = dice.large_system(dice.one(*SIZES[:18]), dice.one("ring", "star"))
    mode = {"modes": {"rows": [[dice.size(200, 1200), dice.size(0.05, 0.6), 0]]}}
    bath = {"temperature": dice.temperature(), "components": []}
    bath["overrides"] = [{"sites": [1], "components": [mode]}]
    job = dice.job(system, bath, dice.one("absorption", EMISSION, STEADY, DYNAMICS, DYNAMICS))
    return Drawn("one mode on a hub", job, lambda: [Vibronic(load_job(job), more, 2000) for more in (0, 1)])


def copies(dice: Dice) -> Drawn:
    sharp = dice.chance(0.25)
    signal = dice.one("absorption", EMISSION, EMISSION, STEADY, DYNAMICS, DYNAMICS if sharp else MAPS)
    unit, bath = (_sharp_modes if sharp else _damped)(dice, 2)
    unit.pop("disorder", None), bath.pop("overrides", None)
    unit["dipoles"] = [[0, 0, 1], [0, 0, dice.signed(0.3, 1.5)]]
    count = (dice.one(*SIZES[8:] if signal == MAPS else SIZES) + 1) // 2
    system = {"hamiltonian": np.kron(np.eye(count), unit["hamiltonian"]).tolist()}
    job = dice.job(
        system | {"dipoles": unit["dipoles"] * count}, bath, signal, [list(range(1, 2 * count, 2))]
    )
    if DYNAMICS in job:
        job[DYNAMICS]["start"] = "light"
    alone = job | {
        "system": unit,
        DYNAMICS: None,
        "spectra": job["spectra"] if signal == MAPS else {"absorption": {}},
    }
    solver = Vibronic if sharp else Heom
    return Drawn("uncoupled copies", job, lambda: [Copies(solver(load_job(alone), m), count) for m in (0, 1)])


def classical(dice: Dice) -> Drawn:
    signal = dice.one("absorption", EMISSION, DYNAMICS, DYNAMICS)
    sites = dice.one(*SIZES[: 13 if signal == EMISSION else None])
    system = dice.large_system(sites, dice.one("chain", "film", "ring", "star"))
    if dice.chance(0.4):
        system["disorder"] = {"sigma": dice.size(20, 150)}
    noise = {"exponential": {"g": dice.size(40, 200) ** 2, "gamma": dice.size(30, 400)}}
    job = dice.job(system, {"components": [noise]}, signal)
    count = 600 if signal == EMISSION else max(4000 // sites, 16 if signal == "absorption" else 60)
    return Drawn(
        "classical noise", job, lambda: [ClassicalNoise(load_job(job), n, count) for n in range(_BLOCKS)]
    )


def weak_links(dice: Dice) -> Drawn:
    """Lone sites in different baths, and in some jobs one domain of several sites with no bath."""
    lone, bare = dice.one(1, 2, 3, 8), dice.one(1, 1, 2, 3)
    sites = lone + bare
    matrix = np.triu([[dice.signed(0.5, 8) for _ in range(sites)] for _ in range(sites)], 1)
    matrix[lone:, lone:] *= 20
    matrix += matrix.T + np.diag(12000 + dice.random.uniform(0, dice.size(50, 1200), sites).round())
    decay = [{"lifetime": dice.size(1e5, 5e6)}, {"sites": [1], "lifetime": dice.size(2e4, 1e6)}]
    system = {"hamiltonian": matrix.tolist(), "dipoles": dice.vectors(sites), "decay": decay}
    bath = {"temperature": dice.temperature(20), "components": [dice.drude(), *dice.any_bath()]}
    others = list(range(lone + 1, sites + 1))
    bath["overrides"] = [{"sites": others, "components": [dice.drude()] * (bare == 1)}]
    domains = [[n + 1] for n in range(lone)] + [others]
    job = dice.job(system, bath, STEADY)
    job[KINETICS] = {"domains": domains, "start": dice.one("light", 1, sites), "t_max": dice.size(1e5, 1e9)}
    return Drawn("weak links", job, lambda: [Forster(load_job(job), 1500 * n, 1 / n) for n in (1, 1.5)])


def _soft(dice: Dice, hot: bool) -> list[Keys]:
    """One that a hierarchy of several such baths can hold."""
    keys = {"reorganization": dice.size(4, 30), "gamma": dice.size(90, 170), "high_temperature": hot}
    return [{"drude_lorentz": keys}]


def _with_heom(family: str, job: Keys, hot: bool) -> Drawn:
    return Drawn(family, job, lambda: [GeneralHeom(job, depth, int(not hot)) for depth in (4, 6)])


def operators(dice: Dice) -> Drawn:
    signal = dice.one(dice.one(*LINEAR), EMISSION, EMISSION, STEADY, DYNAMICS, DYNAMICS, MAPS)
    sites, hot = 2 if signal == STEADY else dice.one(2, 3), signal != STEADY
    system, form = dice.small_system(sites)[0], dice.one("shared", "correlation", "peierls", "mixed")
    bath = {"temperature": dice.size(280, 400), "components": _soft(dice, hot)}
    if form == "correlation":
        bath["correlation"] = {"matrix": np.corrcoef(dice.vectors(sites)).tolist()}
    elif form == "peierls":
        bath["peierls"] = {"components": _soft(dice, hot), "pairs": [[1, 2], [sites, 1]][: sites - 1]}
    else:
        weights = {n + 1: dice.signed(0.2, 1.5) for n in range(sites)}
        across = {"couplings": [[1, sites, dice.signed(0.2, 1)]]} if form == "mixed" else {}
        bath["shared"] = [{"components": _soft(dice, hot), "sites": weights, **across}]
    if signal == MAPS:
        system |= dice.one({}, {"molecules": [[1, sites]]}, _second_level(dice))
    return _with_heom("any operators", dice.job(system, bath, signal), hot)


def _second_level(dice: Dice) -> Keys:
    return {"second_level": {"anharmonicity": dice.signed(20, 400), "dipole_ratio": dice.size(0.4, 1.6)}}


def another_basis(dice: Dice) -> Drawn:
    """Uncoupled sites in a measured bath, turned so that neither H nor any operator is diagonal."""
    sites, signal = dice.one(2, 3, 4), dice.one("absorption", STEADY, EMISSION)
    energies = np.diag(12000 + dice.random.uniform(0, dice.size(50, 500), sites).round())
    system = {"hamiltonian": energies.tolist(), "dipoles": dice.vectors(sites)}
    job = dice.job(system, {"temperature": dice.temperature(77), "components": dice.any_bath()}, signal)
    job["spectra"][signal].pop("regions", None)
    matrix = np.linalg.qr(dice.random.normal(size=(sites, sites)))[0]
    return Drawn("another basis", turned(job, matrix), lambda: [Turned(Uncoupled(load_job(job)), matrix)])


def one_bath_for_all(dice: Dice) -> Drawn:
    signal = dice.one("absorption", EMISSION, STEADY, DYNAMICS)
    system = dice.large_system(dice.one(*SIZES[:13]), dice.one("chain", "film", "ring", "star"))
    alone = dice.job(system, {"temperature": dice.temperature(), "components": []}, signal)
    job = alone | {"bath": alone["bath"] | {"shared": [{"sites": "all", "components": dice.any_bath()}]}}
    shape = LineShape(load_job(job).bath.kinds[1], job["bath"]["temperature"])
    return Drawn("one bath for all", job, lambda: [Shaken(Vibronic(load_job(alone)), shape)])


def pumped(dice: Dice) -> Drawn:
    signal, sites = dice.one(PUMP_PROBE, PUMP_PROBE, PUMP_PROBE, EMISSION, DYNAMICS), dice.one(2, 2, 3)
    system = dice.small_system(sites)[0] | dice.one({}, {}, _second_level(dice))
    if dice.chance(0.3):
        system["decay"] = [dice.one({}, {"sites": [1]}) | {"lifetime": dice.size(500, 5000)}]
    bath = {"temperature": dice.size(280, 400), "components": _soft(dice, True)}
    job, earliest = dice.job(system, bath, EMISSION if signal == PUMP_PROBE else signal), 0.0
    if signal != PUMP_PROBE or dice.chance(0.5):
        centre = dice.one(*np.linalg.eigvalsh(system["hamiltonian"]).round())
        job["excitation"] = {
            "frequency": centre,
            "fwhm": dice.one(dice.size(120, 600), dice.size(600, 20_000)),
        }
        earliest = float(np.ceil(4e4 / job["excitation"]["fwhm"]))
    if signal == DYNAMICS:
        span = 10 * max(earliest, job[DYNAMICS]["time_step"])
        job[DYNAMICS] |= {"start": "light", "t_max": span, "time_step": span / 10}
    else:
        keys = job["spectra"][EMISSION]
        keys["t2"] = [earliest + t2 for t2 in keys["t2"]]
        if signal == PUMP_PROBE:
            keys.pop("regions", None)
            job["spectra"] = {signal: keys | {"pulses": dice.one("magic", "parallel", "perpendicular")}}
    return _with_heom("after a pump", job, True)


def draw(seed: int, attempt: int = 0) -> Drawn:
    """The seed fixes the family, so that a job too large for its solver is replaced by one of its kind."""
    if seed >= FIRST_OF_MODELS:
        family = (operators, pumped, operators, another_basis, pumped, one_bath_for_all)[seed % 6]
        return family(Dice(1000 * seed + attempt))
    if seed >= FIRST_OF_KINETICS:
        return weak_links(Dice(1000 * seed + attempt))
    families = [uncoupled] * 3 + [undamped] * 4 + [damped] * 5 + [no_bath, shared_mode, copies, classical] * 2
    return families[7 * seed % len(families)](Dice(1000 * seed + attempt))
