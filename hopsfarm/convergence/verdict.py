"""A convergence study as a table and a verdict for people."""

import shlex

from hopsfarm.analysis.summary_text import aligned
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.shifts import FEWEST, Shift
from hopsfarm.convergence.study import Finding, Round, Study
from hopsfarm.convergence.tightenings import as_overrides
from hopsfarm.convergence.trial import hours
from hopsfarm.engines.protocol import Keys

_KEYS_OUTCOMES = {
    "converged": "these settings passed:",
    "undecided": "these settings are tighter, but it is undecided whether they are enough:",
    "untested": "these settings are tighter, but were not tested in turn; run converge again with them:",
    "not converged": "these settings are tighter, but a setting that no key changes is still too loose:",
}


def round_lines(done: Round, options: Options) -> list[str]:
    rows: list[tuple[str, ...]] = [
        ("setting", "change", "absolute", "normalised", "at most", "trajectories", "verdict")
    ]
    for finding in (*done.findings, done.together):
        shift = finding.judged(options)
        verdict: str = shift.verdict
        if verdict == "too large":
            verdict += f", in {shift.spectrum}"
        elif verdict == "undecided" and finding is done.together:
            verdict = ""
        elif shift.at_most is None and shift.trajectories >= FEWEST:
            verdict += f": {shift.spectrum} is lost in its noise"
        bound = "" if shift.at_most is None else f"{shift.at_most:.2%}"
        sizes = _size(finding.absolute), _size(finding.normalized), bound
        rows.append((finding.setting, finding.change, *sizes, f"{shift.trajectories:,}", verdict))
    job = f"with {', '.join(as_overrides(done.keys))}" if done.keys else "as given"
    title = f"the job {job}: largest shift of a spectrum over its peak (in brackets: within noise)"
    return ["", title, *aligned(rows), *(f"  {reason}" for reason in done.untested), ""]


def _size(shift: Shift) -> str:
    if shift.error is None:
        return "unknown"
    size = f"{shift.size:.2%} ± {shift.error:.2%}"
    return size if shift.resolved else f"({size})"


def verdict_lines(study: Study) -> list[str]:
    options, last = study.options, study.rounds[-1]
    measure = f"{100 * options.tolerance:g}% of the {'normalised ' * options.normalize}peak"
    loose = [f for f in study.rounds[0].findings if f.judged(options).verdict == "too large"]
    reasons = {
        "converged": f"no tighter setting moves a spectrum by {measure}",
        "not converged": f"{_names(loose) or 'the settings together'}: a spectrum moves by over {measure}",
        "undecided": f"run more; the errors cannot tell whether a spectrum moves by {measure}",
    }
    if study.rounds[0].untested:
        reasons["undecided"] = "some settings could not be tightened, as said above"
    lines = [
        f"verdict: {study.verdict} ({reasons[study.verdict]})",
        f"bias of the job as given: absolute {_size(study.bias.absolute)}, normalised "
        f"{_size(study.bias.normalized)}"
        + f"; the bath fit adds an estimated {study.bath_bias:.2%}"
        * bool(study.bath_bias),
    ]
    if study.window:
        remedy = ". With t_max and window omitted, a response that dies within 2 ps gets no window"
        lines.append(f"beside that: {'; '.join(study.window)}" + remedy * ("cosine" in "".join(study.window)))
    if (bias := study.bias.judged(options)).at_most is None:
        lines.append("there are too few trajectories to bound that bias")
    elif bias.verdict == "undecided" or not bias.resolved:
        lines.append(
            f"that bias is {'' if bias.resolved else 'within its noise, and '}at most {bias.at_most:.2%}"
        )
    if loose and not options.normalize and all(f.normalized.verdict == "converged" for f in loose):
        lines.append("the height is off, but not the line shape: --normalize judges the shape alone")
    if open_ones := [f for f in last.findings if f.judged(options).needed and last.outcome == "undecided"]:
        needed = max(finding.judged(options).needed or 0 for finding in open_ones)
        limit = f"--trajectories {needed}" if needed > options.trajectories else "a longer --max-time"
        lines.append(
            f"to decide {_names(open_ones)}: about {needed:,} trajectories and "
            f"{hours(needed * last.seconds / 3600)}; give {limit}, or a larger --tolerance"
        )
    if study.keys:
        lines += [_KEYS_OUTCOMES[study.keys_outcome], *_key_lines(study.keys)]
    elif study.verdict == "not converged":
        lines.append("no job key tightens that setting")
    else:
        lines.append(
            "settings to use: the job's own" + ", as far as is known" * (study.verdict == "undecided")
        )
    if study.forecast:
        least = ", or more with the settings above" * (study.keys_outcome == "untested")
        lines.append(f"cost: {study.forecast}{least}")
    return lines


def _names(findings: list[Finding]) -> str:
    return ", ".join(finding.setting for finding in findings)


def _key_lines(keys: Keys) -> list[str]:
    """As lines of the job file, and as arguments."""
    lines: list[str] = []
    previous: list[str] = []
    overrides = as_overrides(keys)
    for key, _, value in sorted(override.partition("=") for override in overrides):
        *sections, last = key.split(".")
        for depth, section in enumerate(sections):
            if previous[: depth + 1] != sections[: depth + 1]:
                lines.append(f"{'  ' * (depth + 1)}{section}:")
        lines.append(f"{'  ' * (len(sections) + 1)}{last}: {value}")
        previous = sections
    return [*lines, "that is: " + " ".join(f"--set {shlex.quote(override)}" for override in overrides)]
