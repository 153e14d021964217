import json

import numpy as np
import pytest

from hopsfarm.analysis import analyze
from hopsfarm.analysis.bands import Vibration, bath_vibration
from hopsfarm.job.spec import Bath, Brownian, DrudeLorentz, Exponential
from tests.analysis.synthetic import OVERDAMPED, Line, synthetic

ABSORBED = [Line(17_200, 260, 0.55), Line(18_600, 330, 0.33), Line(20_000, 330, 0.1)]
EMITTED = [Line(17_000, 240, 0.7), Line(15_600, 320, 0.25), Line(14_200, 320, 0.05)]
BOTH = {"absorption": ABSORBED, "fluorescence": EMITTED}
TRUTH = {
    "absorption peak": 17_200,
    "emission peak": 17_000,
    "stokes": 200,
    "stokes 0-0": 200,
    "position 0-0": 17_000,
    "position 0-1": 15_600,
    "sigma 0-1": 320,
    "area 0-0": EMITTED[0].area,
    "area 0-1": EMITTED[1].area,
    "absorbed area 0-1": ABSORBED[1].area,
    "ratio": 2.8,
    "spano": 0.6 * 2.8,
    "paper": 0.6**2 * 2.8,
}


def numbers(analysis):
    absorbed, emitted = analysis.spectra
    bands = emitted.bands
    return [
        absorbed.peaks[0].position,
        emitted.peaks[0].position,
        emitted.stokes_shift,
        emitted.stokes_shift_00,
        bands.band_00.position,
        bands.band_01.position,
        bands.band_01.sigma,
        bands.band_00.area,
        bands.band_01.area,
        absorbed.bands.band_01.area,
        bands.ratio,
        emitted.coherence_number.spano,
        emitted.coherence_number.paper,
    ]


def test_overlapping_bands_without_noise_are_recovered():
    found = numbers(analyze(synthetic(BOTH, noise=0, trajectories=4)))
    for (name, truth), number in zip(TRUTH.items(), found, strict=True):
        # The next band pulls a maximum a little, but not a fitted position.
        pulled = "peak" in name or name == "stokes"
        assert number.value == pytest.approx(truth, abs=1 if pulled else 1e-5 * truth), name


def test_errors_match_the_scatter_over_seeds():
    seeds = 60
    runs = [numbers(analyze(synthetic(BOTH, seed=seed, trajectories=150))) for seed in range(seeds)]
    for (name, truth), column in zip(TRUTH.items(), zip(*runs, strict=True), strict=True):
        values, errors = np.array([(number.value, number.error) for number in column]).T
        scatter = values.std(ddof=1)
        assert abs(values.mean() - truth) < 3.5 * scatter / np.sqrt(seeds), name
        # The scatter itself is known to 9%.
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(scatter, rel=0.3), name


def test_the_00_band_of_an_h_aggregate_is_the_outermost_and_not_the_tallest():
    lines = [Line(17_000, 240, 0.1), Line(15_600, 300, 0.5), Line(14_200, 300, 0.3)]
    bands = analyze(synthetic({"fluorescence": lines}, noise=0.1)).spectrum("fluorescence").bands
    assert bands.band_00.position.value == pytest.approx(17_000, abs=10)
    assert bands.ratio.value == pytest.approx(0.2, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_band_has_no_side_band_and_no_coherence_number(seed):
    emitted = analyze(synthetic({"fluorescence": EMITTED[:1]}, seed=seed)).spectrum("fluorescence")
    assert (emitted.bands.status, len(emitted.peaks)) == ("no side band", 1)
    assert emitted.bands.band_01 is emitted.coherence_number is None
    assert abs(emitted.bands.band_00.area.value - EMITTED[0].area) < 4 * emitted.bands.band_00.area.error


def test_a_second_peak_is_a_side_band_only_if_the_bath_or_the_user_names_a_vibration():
    result = synthetic({"fluorescence": EMITTED}, noise=0.1, bath=OVERDAMPED)
    assert analyze(result).spectrum("fluorescence").bands.status == "no side band"
    assert "--huang-rhys" in analyze(result, vibration=1300).notes[-1]
    told = analyze(result, huang_rhys=0.5).spectrum("fluorescence")
    assert told.coherence_number.spano.value == pytest.approx(0.5 * 2.8, rel=0.03)


def test_a_spectrum_that_is_no_pair_of_gaussians_is_a_failed_fit():
    comb = [Line(17_000 - 330 * n, 70, 1 - 0.05 * n) for n in range(7)]
    emitted = analyze(synthetic({"fluorescence": comb}, noise=0.1)).spectrum("fluorescence")
    assert emitted.bands.status == "failed"
    assert emitted.bands.band_00 is emitted.bands.ratio is emitted.coherence_number is None


def test_a_couplet_gives_a_peak_and_a_trough():
    couplet = [Line(16_400, 150, -0.5), Line(17_600, 200, 0.5)]
    (found,) = analyze(synthetic({"circular_dichroism": couplet}, noise=0.1)).spectra
    assert found.bands is None
    for peak, line in zip(found.peaks, couplet, strict=True):
        assert peak.position.value == pytest.approx(line.position, abs=5)
        assert peak.height.value == pytest.approx(line.area / (np.sqrt(2 * np.pi) * line.sigma), rel=0.02)


def test_pure_noise_has_no_peak():
    nothing = [Line(17_000, 240, 1), Line(17_000, 240, -1)]
    (found,) = analyze(synthetic({"absorption": nothing})).spectra
    assert (found.peaks, found.bands.status) == ((), "failed")


@pytest.mark.parametrize("trajectories", [1, 2, 3])
def test_a_few_trajectories_and_no_records_still_give_strict_json(trajectories):
    analysis = analyze(synthetic(BOTH, trajectories=trajectories))
    found = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert found["cost"]["sites"] is None
    assert [note for note in found["notes"] if "too few" in note]


def test_the_huang_rhys_factor_of_a_warm_mode_leaves_out_its_thermal_quanta():
    def vibration(*components):
        return bath_vibration(Bath(295, (components,), np.zeros(1, int)))

    factor, quanta = 0.4, 0.7
    warm = [
        Exponential(factor * 200**2 * n, 1e-3 + sign * 200j) for n, sign in ((quanta + 1, 1), (quanta, -1))
    ]
    assert vibration(*warm).huang_rhys == pytest.approx(factor)
    assert vibration(DrudeLorentz(900, 50), Brownian(20, 200, 10), Brownian(700, 1400, 30)) == Vibration(
        1400, 0.5
    )
    assert vibration(Brownian(100, 50, 200)) is None


def test_a_shoulder_between_the_bands_does_not_defeat_the_fit():
    lines = [
        Line(17_000, 230, 0.45),
        Line(17_650, 250, 0.12),
        Line(18_500, 450, 0.29),
        Line(19_900, 500, 0.09),
    ]
    bands = analyze(synthetic({"absorption": lines}, noise=0.1)).spectrum("absorption").bands
    assert bands.status == "fitted"
    assert bands.band_00.position.value == pytest.approx(17_000, abs=25)
