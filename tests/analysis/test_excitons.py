"""The excitons of a result, the regions of its absorption, and how it shows itself."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.cli.main import main
from hopsfarm.units import HBAR

DIMER = {
    "hamiltonian": [[12500, 100], [100, 12500]],
    "dipoles": [[2, 0, 0], [1.2, 1.6, 0]],
    "positions": [[0, 0, 0], [0, 0, 5]],
}
BATH = {"temperature": 200, "components": [{"drude_lorentz": {"reorganization": 30, "gamma": 100}}]}


def run(system, spectra, output=None, bath=BATH, trajectories=4):
    job = {"system": system, "bath": bath, "spectra": spectra, "sampling": {"trajectories": trajectories}}
    return hopsfarm.run(job, output, workers=1)


def test_a_dimer_has_its_textbook_excitons_in_every_command(tmp_path, capsys):
    result = run(DIMER, {"absorption": {"regions": [[1]]}, "circular_dichroism": {}}, tmp_path / "dimer.h5")
    lower, upper = analyze(result).excitons
    assert (lower.energy.value, upper.energy.value, lower.zero_phonon) == pytest.approx((12400, 12600, 12370))
    assert (lower.dipole_strength.value, upper.dipole_strength.value) == pytest.approx((4 - 2.4, 4 + 2.4))
    assert (lower.rotational_strength.value, upper.rotational_strength.value) == pytest.approx((16, -16))
    assert lower.shares == pytest.approx((0.5, 0.5))
    dichroism = result.signals["circular_dichroism"]
    assert np.interp(12380, dichroism.frequency, dichroism.spectrum) > 0

    assert main(["analyze", str(result.path)]) == 0
    assert "1 (50%), 2 (50%)" in capsys.readouterr().out
    for kind, heading in ("excitons", "share of site 2"), ("spectra", "absorption of region 1"):
        assert main(["export", str(result.path), "--kind", kind, "--output", "-"]) == 0
        assert heading in capsys.readouterr().out.splitlines()[0]
    sticks = result.plot("excitons").axes[0].collections[-1].get_segments()
    assert [stick[0, 0] for stick in sticks] == pytest.approx([12370, 12570])
    assert sticks[1][1, 1] / sticks[0][1, 1] == pytest.approx(4)
    assert "<td" in result._repr_html_() and result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_disorder_orders_two_uncoupled_sites():
    system = {"chain": {"sites": 2}, "energies": 12500, "disorder": {"sigma": 100}}
    lower, _ = analyze(run(system, {"absorption": {}})).excitons
    assert lower.energy.value == pytest.approx(12500 - 100 / np.pi**0.5, abs=4 * lower.energy.error)
    assert lower.spread == pytest.approx(100 * (1 - 1 / np.pi) ** 0.5, rel=0.1)
    assert lower.shares == pytest.approx((0.5, 0.5), abs=0.06)
    assert lower.rotational_strength is None


@pytest.mark.filterwarnings("ignore:the .* response is still", "ignore:spectra.fluorescence.t2")
@pytest.mark.parametrize("engine", ["paths", pytest.param("hierarchy", marks=pytest.mark.slow)])
def test_a_region_is_the_part_whose_detecting_dipole_lies_in_it(engine):
    system = DIMER | {"hamiltonian": [[12400, 100], [100, 12600]]}
    spectra = {
        "absorption": {"t_max": 200, "regions": [[2], [1]]},
        "engine": engine,
        "polarization": [1, 1, 0],
    }
    if engine == "hierarchy":
        spectra["fluorescence"] = {"t2": 10, "t_max": 50, "regions": [[1, 2]]}
    signals = run(system, spectra, bath={"temperature": 77, "components": []}).signals
    whole, energies, states = signals["absorption"], *np.linalg.eigh(system["hamiltonian"])
    mu = np.array(system["dipoles"]) @ [0.5**0.5, 0.5**0.5, 0]
    psi = np.exp(-1j * np.outer(whole.time, energies - whole.carrier) / HBAR) * (mu @ states) @ states.T
    for number, site in (1, 1), (2, 0):
        assert signals[f"absorption/regions/{number}"].response == pytest.approx(
            mu[site] * psi[:, site], abs=0.05
        )
    if engine == "hierarchy":
        assert signals["fluorescence/regions/1"].response == pytest.approx(
            signals["fluorescence"].response, abs=1e-4
        )
