"""From the ranked minima to a report, with all that a reader should be warned of."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc

from hopsfarm.fitting.data import Match
from hopsfarm.fitting.fitted_job import fitted_job
from hopsfarm.fitting.race import MODEL_ERROR, SETTLED, SMALL, Outcome, Ranked
from hopsfarm.fitting.report import Fit, FittedSpectrum, FittedValue, Solution
from hopsfarm.fitting.scatter import Scatter
from hopsfarm.fitting.setup import Setup

_AT_A_BOUND = 0.1  # of its error, or of a tenth of its width; the optimiser never quite gets there
_BY_CHANCE, _CLEARLY = 1e-3, 1.5  # that a right model fits so badly; times the variance that is expected
_SHOWN = 0.25  # of the largest part of a combination; smaller ones are left out
_NAMED = 4  # parameters in a note; the table marks them all
_UNEXPLAINED = 0.5  # of the variance of the data


def findings(setup: Setup, outcome: Outcome) -> Fit:
    best = outcome.ranking[0].uncertainty
    solutions = tuple(_solution(setup, ranked) for ranked in outcome.ranking)
    verdicts = [_misfit(match, own) for match, own in zip(best.matches, best.scatter, strict=True)]
    spectra = []
    for match, own, verdict in zip(best.matches, best.scatter, verdicts, strict=True):
        spectrum, excess = match.spectrum, match.residual * match.spectrum.sigma
        spectra.append(
            FittedSpectrum(
                spectrum.label,
                spectrum.signal,
                spectrum.understood,
                spectrum.unit,
                len(excess),
                len(excess) / own.together,
                float(np.sqrt(np.mean(excess**2))) / spectrum.peak,
                None if spectrum.error is None else own.variance,
                not verdict,
                spectrum.axis,
                spectrum.intensity,
                spectrum.intensity + excess,
                fitted_job(setup, spectrum.sample, best.minimum.values),
            )
        )
    notes = [
        f"the model does not fit the {s.name}: {why}" for s, why in zip(spectra, verdicts, strict=True) if why
    ]
    if notes:
        notes.append(
            "the errors allow for what is left as if it were noise; a wrong model can be off by more"
        )
    notes += [
        *_of_the_rivals(setup, outcome.ranking),
        *_of_the_values(solutions[0]),
        *_of_the_method(setup, outcome),
    ]
    job = fitted_job(setup, 0, best.minimum.values)
    return Fit(solutions, tuple(spectra), tuple(notes), int(best.minimum.trajectories), job)


def _solution(setup: Setup, ranked: Ranked) -> Solution:
    own, minimum, parameters = ranked.uncertainty, ranked.uncertainty.minimum, {}
    errors, labels = np.sqrt(own.covariance.diagonal()), setup.variation.jobs[0].system.labels
    for n, parameter in enumerate(setup.variation.parameters):
        value, near = float(minimum.values[n]), _AT_A_BOUND * min(errors[n], minimum.widths[n] / 10)
        bound = "min" if value - parameter.low < near else "max" if parameter.high - value < near else None
        label = labels[parameter.sites[0]] if labels and len(parameter.sites) == 1 else ""
        parameters[parameter.name] = FittedValue(
            value,
            float(errors[n]),
            parameter.start,
            float(own.sampling_errors[n]),
            bound,
            bool(own.fixed[n]),
            label,
        )
    loose = []
    for move in own.loose_combinations():
        sizes = abs(move) / minimum.widths
        order = [n for n in np.argsort(-sizes) if sizes[n] >= _SHOWN * sizes.max()]
        loose.append({list(parameters)[n]: float(move[n]) for n in order})
    correlations = own.covariance / np.outer(errors, errors)
    return Solution(
        own.chi_square, own.chi_square_error, bool(ranked.as_good), parameters, correlations, tuple(loose)
    )


def _misfit(match: Match, scatter: Scatter) -> str:
    """Why the model does not fit this spectrum, if it does not."""
    spectrum, count = match.spectrum, len(match.residual)
    if not match.scale:
        return "it fits best with a scale of 0. Check the sign of the data, and that the bands overlap"
    if spectrum.error is not None:
        freedom = count / scatter.together
        if scatter.variance > _CLEARLY and chdtrc(freedom, freedom * scatter.variance) < _BY_CHANCE:
            return f"the residuals are {scatter.variance**0.5:.2g} times its errors"
    elif scatter.correlated and scatter.variance > _CLEARLY * scatter.rapid:
        return (
            f"the residuals of {scatter.variance**0.5:.2%} run together over about {scatter.together:.0f} "
            f"points, and only {scatter.rapid**0.5:.2%} is scatter from point to point. Noise that was "
            "smoothed or interpolated looks the same; its `error` would tell them apart"
        )
    elif match.residual @ match.residual > _UNEXPLAINED * spectrum.target @ spectrum.target:
        return "it explains less than half of the variance of the data"
    return ""


def _of_the_rivals(setup: Setup, ranking: Sequence[Ranked]) -> Iterator[str]:
    several = len(setup.variation.of_kind("energy")) > 1
    good = [str(number) for number, own in enumerate(ranking, 1) if own.as_good]
    if len(good) > 1:
        reason = "the data do not choose between them"
        if not any(own.within_noise for own in ranking[1:]):
            reason = (
                f"the first is best beyond the noise, but the others miss by under {MODEL_ERROR:.0%} of "
                "each spectrum, as wrong couplings or a wrong bath would"
            )
        yield (
            f"several {'assignments' if several else 'solutions'} fit about as well, solutions "
            f"{', '.join(good)} and perhaps more: {reason}. Each error holds within its own solution. "
            "Another signal or temperature may decide"
        )
    elif several and not setup.search:
        yield "other assignments of the energies were not looked for; fit.search: true does that"


def _of_the_values(best: Solution) -> Iterator[str]:
    if loose := [name for name, value in best.parameters.items() if not value.fixed]:
        which = ", ".join(loose) if len(loose) <= _NAMED else f"{len(loose)} of the parameters"
        yield (
            f"the data do not fix {which}: such an error is only a rough size, and rests on the range. "
            "Vary fewer, join them in `groups`, or give a `prior`"
        )
    elif best.unfixed:
        yield "the data do not fix some combinations of the parameters"
    for name, value in best.parameters.items():
        if value.at_bound:
            yield f"{name} is at its bound, the {value.at_bound} of its range; the best fit may lie beyond"


def _of_the_method(setup: Setup, outcome: Outcome) -> Iterator[str]:
    best = outcome.ranking[0].uncertainty
    if best.sampled > SMALL**2:
        capped = best.minimum.trajectories >= setup.variation.jobs[0].sampling.trajectories
        yield (
            f"the noise of the trajectories is up to {best.sampled**0.5:.2g} times that of the data, and is "
            f"included in the errors{'; raise sampling.trajectories to lower it' * int(capped)}"
        )
    if best.minimum.frozen > 4 * SETTLED * best.unit(outcome.weights.data):
        yield "the corrections had not come to rest; fit again, with these values as the start"
    if outcome.step_bias > 1:
        yield f"the bias of the time step may move the values by {outcome.step_bias:.1f} of their errors"
    for name in dict.fromkeys(s.signal for s in setup.data if _has_window(setup, s.sample, s.signal)):
        yield f"spectra.{name}: a window broadens the model's lines; omit t_max and window to fit true widths"


def _has_window(setup: Setup, sample: int, signal: str) -> bool:
    spectra = setup.variation.jobs[sample].spectra
    return spectra.window == "cosine" or bool(spectra.requests[signal].t_max) and spectra.window != "none"
