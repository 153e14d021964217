"""From a job and its settings, in cm⁻¹, to the engine's arrays, in fs⁻¹."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hopsfarm.bath import Expansion, noise_spectra
from hopsfarm.bath.spectrum import frequency_grid
from hopsfarm.engines.hierarchy.kernel.noise import noise_grid
from hopsfarm.engines.hierarchy.kernel.structures import Aggregate, Bounds, Equations, Modes
from hopsfarm.engines.hierarchy.kernel.trajectory import Workspace
from hopsfarm.engines.hierarchy.settings import Adaptivity, HierarchySettings
from hopsfarm.limits import BYTES_PER_ELEMENT
from hopsfarm.model.bath import Component
from hopsfarm.model.model import System
from hopsfarm.model.patches import without_weak
from hopsfarm.model.problem import Problem, emitting_zones
from hopsfarm.sharing import shared
from hopsfarm.signals import KINDS
from hopsfarm.units import HBAR

# A pseudomode's ladder fills within a few steps, faster than updates add to it.
_PSEUDOMODE_TOLERANCE = 5.0
_NODE_SPACING = 0.1  # of the distance to a pole; two Gauss points then hold a line's area to 10⁻⁶


def mean_brightness(system: System) -> float:
    """The mean |μ|² of the sites that are not dark."""
    squares = np.einsum("na,na->n", system.dipoles, system.dipoles.conj()).real
    return float(squares.sum() / np.count_nonzero(squares)) if squares.any() else 1.0


def make_workspace(problem: Problem, settings: HierarchySettings, elements: int | None = None) -> Workspace:
    """`elements` bounds auxiliaries × sites, in place of the job's memory."""
    fluorescence = problem.spectra.fluorescence
    span = max(
        window.spacing * (window.points - 1)
        + (max(fluorescence.t2) if fluorescence and name == "fluorescence" else 0)
        for name, window in settings.windows.items()
    )
    spectra = [
        partial(_noise_spectra, components, problem.bath.temperature, expansion)
        for components, expansion in zip(problem.bath.kinds, settings.baths, strict=True)
    ]
    modes = _modes(settings)
    every = [component for kind in problem.bath.kinds for component in kind]
    nodes = frequency_grid(every, _NODE_SPACING) / HBAR if settings.binned_noise else None
    noise = noise_grid(spectra, settings.noise_band / HBAR, settings.noise_period, span, modes, nodes)
    model = Equations(_aggregate(problem, settings.smallest_coupling, settings.carrier), modes, noise)
    return Workspace(model, _bounds(problem, settings, elements), float(settings.dt))


def with_system(
    workspace: Workspace, problem: Problem, settings: HierarchySettings, elements: int | None = None
) -> Workspace:
    """An engine for another snapshot, with the same modes and noise."""
    aggregate = _aggregate(problem, settings.smallest_coupling, settings.carrier)
    return Workspace(
        workspace.model._replace(aggregate=aggregate), _bounds(problem, settings, elements), workspace.dt
    )


def _noise_spectra(
    components: Sequence[Component], temperature: float | None, expansion: Expansion, omega: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    plus, minus, classical = noise_spectra(components, temperature, expansion, omega * HBAR)
    return plus / HBAR, minus / HBAR, classical / HBAR


@shared
def _aggregate(problem: Problem, smallest_coupling: float, carrier: float) -> Aggregate:
    # Every array is of a fixed type: numba would compile anew for a read-only or strided one.
    system = problem.system
    couplings = without_weak(system.couplings, smallest_coupling)
    positions = (
        system.positions if any(KINDS[name].needs_positions for name in problem.spectra.requests) else None
    )
    traps, zones = problem.model.traps, emitting_zones(problem)
    return Aggregate(
        row_start=np.array(couplings.indptr, np.int64),
        neighbor=np.require(couplings.indices, np.int32, ["C", "W"]),
        coupling=couplings.data / HBAR,
        energy=(system.energies - carrier) / HBAR,
        disorder=system.disorder / HBAR,
        bath=np.array(problem.bath.kind_of_site, np.int32),
        dipole=np.array(system.dipoles, complex, order="C"),
        position=np.empty((0, 3)) if positions is None else np.array(positions, float, order="C"),
        brightness=mean_brightness(system),
        trap=np.array(traps.kind_of_site if problem.model.decays else (), np.int32),
        decay=np.array(traps.rate if problem.model.decays else (), float),
        zone=np.array(zones.of_site if zones else (), np.int32),
    )


def _modes(settings: HierarchySettings) -> Modes:
    flags = [expansion.strong_vibrations & settings.pseudomodes for expansion in settings.baths]
    pseudomodes = max(int(strong.sum()) for strong in flags)
    shape = len(flags), max(1, *(pseudomodes + int((~strong).sum()) for strong in flags))
    g, gamma = np.zeros(shape, complex), np.ones(shape, complex)
    for row, (expansion, strong) in enumerate(zip(settings.baths, flags, strict=True)):
        columns = np.where(strong, strong.cumsum(), pseudomodes + (~strong).cumsum()) - 1
        g[row, columns], gamma[row, columns] = expansion.g, expansion.gamma
    if settings.adaptive and settings.adaptive.paper_errors:
        importance = np.divide(abs(gamma) ** 2, abs(g), out=np.zeros(shape), where=g != 0)
    else:
        importance = np.full(shape, (settings.adaptive or Adaptivity).importance)
        # The levels of a pseudomode are real populations, and a strong one fills many.
        huang_rhys = abs(g / gamma**2)[:, :pseudomodes]
        importance[:, :pseudomodes] = np.minimum(0.7 + 0.15 * huang_rhys, 1)
    markov = np.array([expansion.markov for expansion in settings.baths], float)
    return Modes(g / HBAR**2, gamma / HBAR, importance, markov / HBAR, settings.following, pseudomodes)


def _bounds(problem: Problem, settings: HierarchySettings, most: int | None) -> Bounds:
    elements = int(min(problem.hops.memory_limit * 1e9 / BYTES_PER_ELEMENT, most or np.inf))
    adaptive = settings.adaptive
    if adaptive is None:
        return Bounds(False, settings.k_max, elements)
    interval = settings.dt * (1 if adaptive.paper_errors else adaptive.update_every)
    return Bounds(
        adaptive=True,
        depth=settings.k_max,
        auxiliary=float(adaptive.delta_a) ** 2,
        site=float(adaptive.delta_s) ** 2,
        shift=np.inf if adaptive.largest_shift is None else adaptive.largest_shift / HBAR,
        coherent_until=float(adaptive.coherent_until),
        look_ahead=float(adaptive.look_ahead),
        tolerated=_PSEUDOMODE_TOLERANCE if settings.pseudomodes else np.inf,
        discard=float(adaptive.discard),
        update_every=adaptive.update_every,
        removal_rate=1 / interval,
        factorial=adaptive.paper_errors,
        elements=elements,
    )
