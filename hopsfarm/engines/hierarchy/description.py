"""The settings of a job, in words."""

from hopsfarm.engines.hierarchy.basis import DEEPEST
from hopsfarm.engines.hierarchy.settings import HierarchySettings, Level
from hopsfarm.model.problem import Neighbors, Problem, Strongest
from hopsfarm.sampling.clusters import WHOLE_PART


def describe(problem: Problem, settings: HierarchySettings) -> list[str]:
    split = ", with the thermal split" if settings.thermal_split else ""
    split += ", strong vibrations as pseudomodes" if settings.pseudomodes else ""
    lines = [
        f"equations: {problem.hops.equations}{split}; steps of up to {settings.dt:g} fs; carrier "
        f"{settings.carrier:g} cm⁻¹",
        f"basis: {_basis(settings)}",
    ]
    if settings.coarser:
        levels = [f"{level.probability:.0%} {_in_brief(level)}" for level in settings.coarser]
        lines.append(
            f"levels: {', '.join(levels)} and {settings.probability:.0%} of the trajectories in that basis"
        )
    if probe := settings.probe:
        steps = " and shorter steps" * (probe.substeps > 1)
        lines.append(
            f"bias: measured on {probe.probability:.2%} of the trajectories, {_in_brief(probe)}{steps}"
        )
    for name, points in settings.lasting.items():
        if name in settings.windows:
            lines.append(
                f"{name}: has died by {settings.windows[name].spacing * (points - 1):.4g} fs, and ends there"
            )
    for number, expansion in enumerate(settings.baths, 1):
        label = f"bath {number}" if len(settings.baths) > 1 else "bath"
        markov = f" and a Markov rate of {expansion.markov:.3g} cm⁻¹" if expansion.markov else ""
        modes = f"{len(expansion.g)} mode{'s' * (len(expansion.g) != 1)}"
        lines.append(f"{label}: {modes} a site{markov}; estimated bias {expansion.error:.2%}")
    if localisation := settings.localisation:
        wait = "" if problem.dynamics else " of t2"
        lines.append(
            f"localisation: the position is measured every {localisation.interval:g} fs{wait}, which changes "
            f"the bath's rates by up to {localisation.share:.2%}"
        )
    if settings.smallest_coupling:
        lines.append(
            f"couplings: those below {settings.smallest_coupling:.2g} cm⁻¹ are dropped, a bias under 0.2%"
        )
    if problem.spectra.requests or problem.has_bra:
        lines.append(f"ket: {_ket(problem, settings)}")
    if problem.has_bra:
        lines.append(f"bra: {_bra(problem, settings)}")
    return lines


def _in_brief(level: Level) -> str:
    if level.adaptive and level.k_max == DEEPEST:
        return f"with delta_a {level.adaptive.delta_a:.2g}"
    return f"at depth {level.k_max}"


def _basis(settings: HierarchySettings) -> str:
    if (adaptive := settings.adaptive) is None:
        return f"fixed, to depth {settings.k_max}"
    sites = f"delta_s {adaptive.delta_s:.2g}" if adaptive.delta_s else "every site"
    return (
        f"adaptive, to depth {settings.k_max}; delta_a {adaptive.delta_a:.2g}, {sites}, "
        f"updated every {adaptive.update_every} steps"
    )


def _ket(problem: Problem, settings: HierarchySettings) -> str:
    decomposition = settings.decomposition
    return {
        "all": "all sites at once",
        "sites": "one site at a time",
        "listed": "the listed clusters",
        "compact": (
            f"clusters of up to {decomposition.cluster_sites} neighbouring sites, and uncoupled parts of "
            f"up to {WHOLE_PART} whole, which add up to the total"
        ),
    }[decomposition.ket]


def _bra(problem: Problem, settings: HierarchySettings) -> str:
    rule = problem.sampling.bra
    if isinstance(rule, Neighbors):
        return f"the sites within {rule.steps} coupling{'s' * (rule.steps != 1)} of the ket"
    if isinstance(rule, Strongest):
        return f"the {rule.count} strongest sites, ranked by {rule.ranking}"
    return {
        "all": "all sites at once",
        "sites": "one site at a time, drawn apart from the ket",
        "listed": "the listed clusters, drawn apart from the ket",
        "same": "the ket's sites",
        "halo": "the ket's sites and those that it stays coherent with; coherent scattering is left out",
    }[settings.decomposition.bra]
