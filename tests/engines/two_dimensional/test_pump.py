"""Transient absorption, decay in the third order, and pumps of finite length."""

import numpy as np
import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import load_job
from hopsfarm.model.pump import Pump
from hopsfarm.units import HBAR
from tests.engines.models import (
    DIMER,
    MEASURED,
    TRIMER,
    assert_close,
    assert_right,
    drude,
    job_of,
    run,
    scatter_over_error,
)
from tests.exact.general import GeneralHeom
from tests.exact.solvers import LineShape

SOFT = {"components": drude(25)}
MONOMER = {"chain": {"sites": 1}, "energies": 12000}
THREE_LEVELS = {**DIMER, "second_level": {"anharmonicity": -200, "dipole_ratio": 0.7}}
BLUE = {"frequency": 12500, "fwhm": 300}
FAST = {"brownian": {"reorganization": 160, "frequency": 1100, "gamma": 100}}
slow = pytest.mark.slow


def probed(system, bath, trajectories=300, t2=(0, 100, 400), request=(), **sections):
    request = {"t2": list(t2), "t_max": 96, **dict(request)}
    return job_of(system, bath, trajectories, pump_probe=request, time_step=6, **sections)


def response(job):
    return run(job).signals["pump_probe"].response


@pytest.mark.parametrize("pulses", ["magic", "parallel", "perpendicular"])
def test_an_instantaneous_pump_gives_the_map_at_a_t1_of_zero(pulses):
    maps = {"t1_max": 12, "t2": [0, 100, 400], "t_max": 96, "pulses": pulses}
    result = run(
        probed(
            {**TRIMER, "second_level": {"anharmonicity": 90}},
            {},
            1,
            request={"pulses": pulses},
            two_dimensional=maps,
        )
    )
    both = (result.series[f"two_dimensional/{name}"].value[:, 0] for name in ("rephasing", "nonrephasing"))
    np.testing.assert_allclose(result.signals["pump_probe"].response, sum(both) / 2, atol=2e-5)


@pytest.mark.parametrize(
    ("system", "bath", "sections"),
    [
        (THREE_LEVELS, SOFT, {"t2": [0, 37, 900]}),
        (DIMER, SOFT, {"t2": [0, 50], "engine": "paths"}),
        ({**DIMER, "decay": [{"sites": [2], "lifetime": 700}, {"lifetime": 900}]}, SOFT, {}),
        (THREE_LEVELS, SOFT, {"t2": [150, 400], "excitation": BLUE, "trajectories": 400}),
        pytest.param(TRIMER, SOFT | {"peierls": {"components": drude(6)}}, {}, marks=slow),
        pytest.param(
            DIMER,
            {"components": [*drude(20), FAST]},
            {"t2": [60, 300, 1000], "hops": {"stand_in": True}, "trajectories": 700},
            marks=slow,
        ),
        pytest.param(
            {**DIMER, "decay": [{"sites": [2], "lifetime": 500}]},
            {"components": [*drude(20), FAST]},
            {"t2": [150, 600], "hops": {"stand_in": True}, "excitation": BLUE, "trajectories": 1500},
            marks=slow,
        ),
    ],
    ids=["long", "paths", "a trap", "a blue pump", "Peierls", "a stand-in", "all at once"],
)
def test_pump_probe_agrees_with_heom(system, bath, sections):
    job = probed(system, bath, **sections)
    assert_right(job, GeneralHeom(job, 4 + (len(bath["components"]) < 2)), 0.08, 0.01)


@pytest.mark.parametrize(
    "decay", [{"lifetime": 300}, {"sites": [1], "lifetime": 600}], ids=["shared", "a trap"]
)
@slow
def test_maps_with_decay_agree_with_heom(decay):
    maps = {"t1_max": 60, "t2": [30, 500], "t_max": 60}
    job = job_of({**DIMER, "decay": [decay]}, SOFT, 300, two_dimensional=maps, time_step=6)
    result = run(job)
    times, solver = np.arange(11) * 6.0, GeneralHeom(job, 5)
    assert result.settings["carrier"] == solver.centre
    for row, t2 in enumerate(maps["t2"]):
        for name, exact in zip(("nonrephasing", "rephasing"), solver.maps(times, t2, times), strict=True):
            series = result.series[f"two_dimensional/{name}"]
            assert_close(series.value[row], series.error[row], exact, 0.08, 0.015)


def test_a_lifetime_that_all_sites_share_multiplies_the_signal():
    """Beside that, it only broadens the lines."""
    plain, fading = (
        response(probed({**TRIMER, **own}, SOFT, 4)) for own in ({}, {"decay": [{"lifetime": 500}]})
    )
    np.testing.assert_allclose(fading[:, 0], plain[:, 0] * np.exp(-np.array([0, 100, 400]) / 500), atol=1e-5)
    early, late = (
        response(probed({**DIMER, **own}, SOFT, 4, [20_000])) for own in ({}, {"decay": [{"lifetime": 2e4}]})
    )
    assert abs(late - early / np.e).max() < 0.01 * abs(late).max()


@slow
def test_uncoupled_sites_add_up_whatever_they_lose():
    energies, lifetimes = np.array([-100, 100]), np.array([200, 900])
    decay = [{"sites": [n + 1], "lifetime": lifetimes[n]} for n in range(2)]
    signal = run(
        probed({"chain": {"sites": 2}, "energies": energies, "decay": decay}, {}, 400, [0, 100])
    ).signals["pump_probe"]
    each = np.exp(
        -np.add.outer(signal.t2, signal.time / 2)[..., None] / lifetimes
        - 1j * np.outer(signal.time, energies) / HBAR
    )
    assert_close(signal.response, signal.response_error, 2 / 9 * each.sum(axis=2), 0.015, 0.002)


@pytest.mark.parametrize("fwhm", [3000, 30_000, 1e7])
def test_a_very_short_pump_is_the_instantaneous_one(fwhm):
    excitation, t2 = {"frequency": 12390, "fwhm": fwhm}, (100, 400)
    short, instant = (response(probed(DIMER, {}, 64, t2, **own)) for own in ({"excitation": excitation}, {}))
    assert abs(short - instant).max() < (0.03 if fwhm < 1e4 else 0.004) * abs(instant).max()


@pytest.mark.parametrize("fwhm", [300, 4000, 9000, 40_000])
def test_a_sharp_line_half_a_width_from_the_pump_is_excited_half_as_much(fwhm):
    bath = {"components": [{"exponential": {"g": 1, "gamma": 5000}}]}
    instant = response(probed(MONOMER, bath, 1, [500]))[0, 0]
    for frequency, share in (12000, 1.0), (12000 + fwhm / 2, 0.5):
        found = run(probed(MONOMER, bath, 100, [500], excitation={"frequency": frequency, "fwhm": fwhm}))
        signal = found.signals["pump_probe"]
        assert_close(
            signal.response[:, 0], signal.response_error[:, 0], np.array([share * instant]), 0.07, 0.003
        )


@slow
def test_a_narrow_pump_burns_a_line_with_its_phonon_wing():
    """Long after the pump, each energy is excited by its own absorption, and then absorbs and emits alone."""
    sigma, pump, kelvin = 120, Pump(11950, 25), 10
    bath = {
        "temperature": kelvin,
        "components": [{"log_normal": {"huang_rhys": 0.5, "frequency": 90, "sigma": 0.5}}],
    }
    job = job_of({**MONOMER, "disorder": {"sigma": sigma}}, bath, 120, excitation=vars(pump), time_step=10)
    job["spectra"] |= {name: {"t2": 4000, "t_max": 1500} for name in ("fluorescence", "pump_probe")}
    result, g = run(job), LineShape(load_job(job).bath.kinds[0], kelvin)
    t1, t3, energies = np.arange(0, 2500, 5.0), np.arange(151) * 10.0, np.arange(-600, 600, 2.0)
    weights = np.exp(-g(t1) - (t1 / pump.length) ** 2 / 4) * np.where(t1, 5, 2.5) / (np.pi**0.5 * pump.length)
    excited = (np.exp(1j * np.outer(pump.frequency - 12000 - energies, t1) / HBAR) @ weights).real
    excited *= np.exp(-((energies / sigma) ** 2) / 2) * 2 / (sigma * (2 * np.pi) ** 0.5)
    hole = np.exp(-1j * np.outer(t3, energies) / HBAR) @ excited / 9
    emission = hole * np.exp(-g.relaxed(t3))
    for name, exact in ("fluorescence", emission), ("pump_probe", emission + hole * np.exp(-g(t3))):
        assert_close(result.signals[name].response[0], result.signals[name].response_error[0], exact, 0.07)
    spectrum = result.signals["fluorescence"].spectrum[0]
    widths = np.diff(result.signals["fluorescence"].frequency[spectrum > spectrum.max() / 2][[0, -1]])
    assert widths < 2 * pump.fwhm


@pytest.mark.parametrize(
    "common", [0, pytest.param(400, marks=slow)], ids=["summed at once", "with the common mode"]
)
def test_pumped_fluorescence_has_its_regions_and_anisotropy(common):
    request = {"t2": [150, 300], "t_max": 60, "regions": [[1]], "anisotropy": True}
    system = DIMER | {"disorder": {"common": common}}
    job = job_of(system, SOFT, 500, fluorescence=request, time_step=6, excitation=BLUE)
    result = run(job)
    assert result.settings["fluorescence maps"]["driven"] == (not common)
    times, exact = np.arange(11) * 6.0, 0
    for shift in np.arange(-2, 2.1, 0.25) * 250 if common else [0]:
        solver = GeneralHeom(
            job
            | {"system": DIMER, "excitation": BLUE | {"frequency": 12500 - 110 - shift if common else 12500}},
            3 + (not common),
        )
        offset = 110 + shift if common else 0
        weight = 62.5 * np.exp(-((offset / common) ** 2) / 2) / (common * (2 * np.pi) ** 0.5) if common else 1
        rows = np.stack([solver.emission(t2, times, np.array([[1, 1], [1, 0]])) for t2 in request["t2"]], 1)
        exact = exact + weight * rows * np.exp(-1j * offset * times / HBAR)
    for name, own in zip(("fluorescence", "fluorescence/regions/1"), exact, strict=True):
        assert_close(result.signals[name].response, result.signals[name].response_error, own, 0.08, 0.03)
    assert (abs(result.signals["fluorescence"].scalars["anisotropy"].value - 0.2) < 0.25).all()


def test_a_pumped_monomer_heeds_the_polarizations():
    system, request = MONOMER | {"dipoles": [1, 2, 0]}, {"t2": 200, "t_max": 30}
    fields, excitation = {"excite": [1, "1j", 0], "detect": [0, 1, 1]}, {"frequency": 12000, "fwhm": 1e6}
    pumped, plain = (
        run(job_of(system, SOFT, 2, fluorescence=request, polarization=fields, **own)).signals["fluorescence"]
        for own in ({"excitation": excitation}, {})
    )
    assert pumped.response[0, 0] == pytest.approx(2.5 * 2, rel=1e-3)
    np.testing.assert_allclose(pumped.response, plain.response, atol=0.01)


def test_the_anisotropy_follows_from_both_polarizations():
    result = run(
        probed(
            TRIMER,
            {},
            1,
            request={"anisotropy": True},
            fluorescence={"t2": 50, "t_max": 12, "anisotropy": True},
        )
    )
    magic, parallel, perpendicular = (
        result.signals[f"pump_probe{n}"].response for n in ("", "/parallel", "/perpendicular")
    )
    np.testing.assert_allclose(
        parallel, response(probed(TRIMER, {}, 1, request={"pulses": "parallel"})), atol=1e-6
    )
    np.testing.assert_allclose(parallel + 2 * perpendicular, 3 * magic, atol=1e-5)
    alone = run(probed(MONOMER, SOFT, 1, request={"anisotropy": True})).signals["pump_probe"]
    np.testing.assert_allclose(alone.scalars["anisotropy"].value, 0.4, atol=1e-6)


@pytest.mark.parametrize("stand_in", [False, pytest.param(True, marks=slow)])
def test_pumped_populations_agree_with_heom(stand_in):
    system = {**DIMER, "decay": [{"sites": [2], "lifetime": 400}, {"lifetime": 2000}]}
    dynamics, bath = (
        {"start": "light", "t_max": 500, "time_step": 50, "groups": [[1], [2]]},
        {"components": [*drude(20), *[FAST] * stand_in]},
    )
    job = job_of(system, bath, 500, dynamics=dynamics, excitation=BLUE, hops={"stand_in": stand_in})
    series = assert_right(job, GeneralHeom(job, 4), 0.06, 0.01).series
    assert series["dynamics/population"].coordinates["time"].values[0] == 100
    total = series["dynamics/population"].value.sum(axis=0) + series["dynamics/trapped"].value.sum(axis=0)
    np.testing.assert_allclose(total, 1, atol=0.05 if stand_in else 0.02)
    np.testing.assert_allclose(
        *(series[f"dynamics/{n}population"].value.sum(axis=0) for n in ("", "exciton_"))
    )


@slow
def test_realisations_keep_their_weights_in_the_populations():
    """Two uncoupled sites, one sharp and one broad, share the excitation as their spectra meet the pump's."""
    system = {"chain": {"sites": 2}, "energies": [12000, 12100], "disorder": {"sigma": [10, 150]}}
    excitation, dynamics = (
        {"frequency": 12000, "fwhm": 150},
        {"start": "light", "t_max": 400, "time_step": 200},
    )
    series = run(job_of(system, {}, 2000, dynamics=dynamics, excitation=excitation)).series[
        "dynamics/population"
    ]
    variances = np.array([10, 150]) ** 2 + 150**2 / (8 * np.log(2))
    shares = np.exp(-(np.array([0, 100]) ** 2) / variances / 2) / variances**0.5
    assert_close(series.value[:, -1], series.error[:, -1], shares / shares.sum(), 0.03)


@pytest.mark.parametrize(("engine", "sites"), [("hierarchy", 3), ("hybrid", 3), ("hybrid", 300)])
def test_dynamics_starts_on_a_group_as_on_each_of_its_sites(engine, sites):
    system, group = {"chain": {"sites": sites, "coupling": 60}}, [1, 2] if sites == 3 else [1, 200]
    dynamics = {"start": group, "t_max": 200, "time_step": 20, "groups": [[1], [2], [3]]}
    hops = {"k_max": 1} if engine == "hierarchy" else {}
    series = run(job_of(system, {}, 200, dynamics=dynamics, engine=engine, hops=hops)).series[
        "dynamics/population"
    ]
    energies, states = np.linalg.eigh(60 * (np.eye(sites, k=1) + np.eye(sites, k=-1)))
    turns = np.exp(-1j * np.outer(np.arange(11) * 20, energies) / HBAR)
    exact = np.mean([abs((turns * states[n - 1]) @ states[:3].T).T ** 2 for n in group], axis=0)
    assert_close(series.value, series.error, exact, 0.08)


@slow
def test_a_long_chain_in_patches_has_the_signal_of_a_ring():
    def per_site(sites):
        system = {"chain": {"sites": sites, "coupling": -30, "periodic": True}, "disorder": {"sigma": 80}}
        result = run(
            probed(system | {"decay": [{"lifetime": 400}]}, {"components": drude(35, 60)}, 1200, [100])
        )
        assert bool(result.settings["pump-probe maps"]["cut"]) == (sites > 64)
        return result.signals["pump_probe"].response / sites, result.signals[
            "pump_probe"
        ].response_error / sites

    (ring, ring_error), (chain, error) = per_site(12), per_site(10_000)
    assert_close(chain, np.hypot(error, ring_error), ring, 0.06, 0.01)


@slow
@pytest.mark.parametrize("excitation", [None, BLUE], ids=["instantaneous", "a blue pump"])
def test_the_error_bars_are_calibrated(excitation):
    job = probed(THREE_LEVELS | {"disorder": {"sigma": 50}}, SOFT, 40, [150], excitation=excitation)
    ratio = scatter_over_error(
        job,
        lambda result: (result.signals["pump_probe"].spectrum, result.signals["pump_probe"].spectrum_error),
    )
    assert ratio == pytest.approx(1, abs=0.25)


@slow
def test_many_sharp_modes_are_warned_of_and_broad_components_are_not():
    rows = [[frequency, 0.04, 5] for frequency in range(200, 1700, 80)]
    jobs = (
        job_of(TRIMER, {"temperature": 77, "components": own}, 1, pump_probe={"t2": 2000, "t_max": 300})
        for own in ([*MEASURED[:1], {"modes": {"rows": rows}}], MEASURED[:1])
    )
    assert [any("heavy tails" in line for line in run(job).warnings) for job in jobs] == [True, False]


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (
            probed(DIMER, SOFT, t2=[50, 400], excitation=BLUE),
            r"pump_probe.t2: 50 fs is within the pump.* 89 fs or more, or widen excitation.fwhm to 531",
        ),
        (
            job_of(
                DIMER,
                SOFT,
                dynamics={"start": "light", "t_max": 200},
                excitation=BLUE,
                polarization=[0, 0, 1],
            ),
            "the light excites nothing",
        ),
        (job_of(DIMER, SOFT, absorption={}, excitation=BLUE), "excitation: it is the pump of"),
        (
            probed(DIMER, SOFT, t2=[400], excitation={"frequency": 800, "fwhm": 300}),
            "excitation: .* misses .* wavelength",
        ),
        (
            probed(DIMER, SOFT, polarization=[1, 0, 0]),
            "spectra.polarization: pump_probe is that of an isotropic",
        ),
        (
            job_of(DIMER, SOFT, fluorescence={"t2": 400, "ipr": True}, excitation=BLUE),
            "ipr: needs an instantaneous",
        ),
        (
            job_of(DIMER, SOFT, dynamics={"start": "light", "t_max": 60}, excitation=BLUE),
            "dynamics.t_max: 60 fs is within",
        ),
        (
            job_of(
                {"chain": {"sites": 200, "coupling": 20}, "energies": 12500},
                SOFT,
                dynamics={"start": "light", "t_max": 200},
                excitation=BLUE,
            ),
            "dynamics: with excitation .* limit is 128",
        ),
        (
            probed({"chain": {"sites": 80, "coupling": 20}}, {"peierls": SOFT}),
            "pump_probe: with bath.shared or bath.peierls .* limit is 64",
        ),
    ],
)
def test_what_cannot_be_followed_is_refused_by_name(job, message):
    with pytest.raises(InputError, match=message):
        run(job)
