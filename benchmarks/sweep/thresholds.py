"""Each threshold at which a rule changes the method, and on which side of it a run fell."""

from collections.abc import Callable
from typing import Any

from hopsfarm.job.spec import Job

Test = Callable[[Job, dict[str, Any]], Any]  # None where the rule does not apply


def _sites(most: int, applies: Test) -> Test:
    return lambda job, settings: job.system.sites > most if applies(job, settings) else None


def _within(applies: Test, test: Test) -> Test:
    return lambda job, settings: bool(test(job, settings)) if applies(job, settings) else None


def _engine(name: str) -> Test:
    return lambda _, settings: name in settings["engines"].values()


def _modes(job: Job, _: Any) -> list[float]:
    """Huang-Rhys factors."""
    return [c.reorganization / c.frequency for kind in job.bath.kinds for c in kind if hasattr(c, "undamped")]


def _linear(_: Job, settings: dict[str, Any]) -> bool:
    return bool(settings["paths"]) and not settings["paths"]["contours"][0]["slices"]


def _waits(job: Job, _: Any) -> Any:
    return job.spectra.fluorescence


def _large_bra(job: Job, _: Any) -> bool:
    return job.has_bra and job.system.sites > 64


def _maps(_: Job, settings: dict[str, Any]) -> Any:
    return settings["maps"]


def _hybrids(settings: dict[str, Any]) -> list[dict[str, Any]]:
    return [own for name in ("hybrid", "hybrid dynamics") if (own := settings[name])]


def _long_waits(settings: dict[str, Any]) -> list[Any]:
    return [own["long_wait"] for own in _hybrids(settings)]


def _always(*_: Any) -> bool:
    return True


_HIERARCHY, _HYBRID, _VIBRONIC = _engine("hierarchy"), _engine("hybrid"), _engine("vibronic")
THRESHOLDS: dict[str, Test] = {
    "8 sites: the hierarchy's wider margin": _sites(8, _HIERARCHY),
    "8 sites: the partition function by probes": _sites(
        8, lambda j, _: "steady_fluorescence" in j.spectra.requests
    ),
    "10 sites: a strong mode leaves the hybrid": _sites(10, lambda j, s: _waits(j, s) and _modes(j, s)),
    "16 sites: the basis drops sites": _sites(16, _HIERARCHY),
    "19 sites: the control variate of 2D": _sites(19, _maps),
    "32 sites: localisation may be used": _sites(32, _HIERARCHY),
    "localisation is used": _within(_HIERARCHY, lambda _, s: s["localisation"]),
    "64 sites: clusters, a halo, dropped couplings": _sites(64, lambda j, _: j.has_bra),
    "the halo gives way to the whole": _within(_large_bra, lambda _, s: s["decomposition"]["bra"] == "all"),
    "64 sites: patches in 2D": _sites(64, _maps),
    "the hybrid takes a patch": _within(_HYBRID, lambda _, s: s["hybrid"]["sites"]),
    "128 sites: the excitons are sampled": _sites(128, _always),
    "300 sites: the band by Lanczos": _sites(300, _always),
    "400 sites: the halo of the paths": _sites(400, _linear),
    "6 waits: the paths give up": _within(_waits, lambda j, s: len(_waits(j, s).t2) > 6),
    "a wait leaves the paths": _within(_waits, lambda _, s: not s["paths"]),
    "a linear signal leaves the paths": _within(
        lambda j, s: {"absorption", "circular_dichroism", "linear_dichroism"} & {*j.spectra.requests},
        _HIERARCHY,
    ),
    "S = 0.2: explicit levels": _within(
        lambda j, s: _modes(j, s) and (_VIBRONIC(j, s) or s["paths"]), _VIBRONIC
    ),
    "λ = 300: a trap's memory": _within(
        lambda j, _: "steady_fluorescence" in j.spectra.requests,
        lambda j, s: _VIBRONIC(j, s) and any(m["rate"] for m in s["vibronic"]["ladders"][-1]["modes"]),
    ),
    "explicit levels are diagonalised": _within(
        _VIBRONIC, lambda _, s: s["vibronic"]["ladders"][0]["diagonalised"]
    ),
    "14 sites: a part chooses the explicit levels": _sites(14, _VIBRONIC),
    "112 sites: the halo of explicit levels": _sites(112, _VIBRONIC),
    "2D leaves the paths": _within(_maps, lambda _, s: s["maps"]["engine"] != "paths"),
    "2 modes a site: a measured bath": _within(_waits, lambda j, _: max(map(len, j.bath.kinds)) > 2),
    "16 different baths": _within(lambda j, _: len(j.bath.kinds) > 1, lambda j, _: len(j.bath.kinds) > 16),
    "the hybrid has modes": _within(_HYBRID, lambda _, s: s["k_max"]),
    "a wait takes a stand-in": _within(lambda _, s: _hybrids(s), lambda _, s: any(_long_waits(s))),
    "the stand-in needs the rest of the bath": _within(
        lambda _, s: any(_long_waits(s)), lambda _, s: any(own and own["early"] for own in _long_waits(s))
    ),
    "2D takes a stand-in": _within(_maps, lambda _, s: s["maps"]["stand_ins"]),
    "the basis adapts": _within(_HIERARCHY, lambda _, s: s["adaptive"]),
    "coarser levels are used": _within(_HIERARCHY, lambda _, s: s["coarser"]),
    "S = 0.27: pseudomodes": _within(
        lambda j, s: _HIERARCHY(j, s) and _modes(j, s), lambda j, s: max(_modes(j, s)) > 0.27
    ),
    "a pilot refines the basis": _within(
        lambda j, s: _HIERARCHY(j, s) and _modes(j, s), lambda _, s: s["refinements"]
    ),
    "the noise is binned": _within(_HIERARCHY, lambda _, s: s["binned_noise"]),
    "2 quanta: a strong, slow bath": _within(
        _HIERARCHY,
        lambda _, s: any(
            sum(
                abs(complex(*g)) / re**2
                for g, (re, im) in zip(b["g"], b["gamma"], strict=True)
                if abs(im) <= re
            )
            > 2
            for b in s["baths"]
        ),
    ),
    "2 ps: the window stays": _within(
        lambda j, _: any(not request.t_max for request in j.spectra.requests.values()),
        lambda _, s: not s["unwindowed"],
    ),
}


def sides(job: Job, settings: dict[str, Any]) -> dict[str, bool]:
    """Whether it is past each threshold that applies to it."""
    return {name: side for name, test in THRESHOLDS.items() if (side := test(job, settings)) is not None}
