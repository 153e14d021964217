"""What the kernels work on. Energies and rates are in fs⁻¹, times in fs.

A *site* is numbered within the aggregate, a *slot* within the sites that a trajectory has met, and a
*place* within the current basis. Mode j of the site in a slot has the number slot × modes + j.
"""

from typing import NamedTuple

import numpy as np

# What the bra is.
SHARED, EXCITED, GROUND = range(3)

# Rows of the occupations: ℓ, and the m of each column. Their memories are ξ*, and the η of each column.
DYAD, KET, BRA = range(3)
# This many rows after each m is a row of zeros, the m of the pseudomodes.
TO_ZEROS = 2

# Of a state: the phase of its frame, its running error, how far its basis has settled, and the steps since
# that was updated. Kernels change it in place, so it is an array of one record.
STATUS = np.dtype([("phase", "f8"), ("defect", "f8"), ("unsettled", "i8"), ("since_update", "i8")])
SETTLED, SETTLING, CATCHING_UP = range(3)

# For Python to read: sums over the steps of a trajectory, and the size of the present basis.
REPORT = np.dtype(
    [(name, "f8") for name in ("steps", "site_steps", "auxiliary_steps", "sites", "auxiliaries")]
)

# Rows of the losses to traps.
SO_FAR, THIS_STEP = range(2)

# Why a propagation returned.
FINISHED, PAUSED, DIVERGED, OUTGROWN = range(4)


class Aggregate(NamedTuple):
    row_start: np.ndarray  # the couplings, as compressed sparse rows
    neighbor: np.ndarray
    coupling: np.ndarray
    energy: np.ndarray  # (N,) less the carrier
    disorder: np.ndarray  # (N,)
    bath: np.ndarray  # (N,) the row of each site in Modes and NoiseGrid
    dipole: np.ndarray  # (N, 3) complex
    position: np.ndarray  # (N, 3), or empty where no moment R × μ is wanted
    brightness: float  # the mean |μ|²
    trap: np.ndarray = np.zeros(0, np.int32)  # (N,) the kind of each site in `decay`; empty without decay
    decay: np.ndarray = np.zeros(0)  # (kinds,) the rate at which a population is lost
    zone: np.ndarray = np.zeros(0, np.int32)  # (N,) in which a site's emission is read apart; may be empty


class Modes(NamedTuple):
    g: np.ndarray  # (baths, modes); 0 pads a bath with fewer modes
    gamma: np.ndarray  # (baths, modes)
    importance: np.ndarray  # (baths, modes): what one quantum multiplies a squared error by
    markov: np.ndarray  # (baths,) Γ, the g/γ of the modes that are too fast to keep
    following: float  # the rate at which m follows the populations; 0 keeps m = 0, as in the paper
    pseudomodes: int = 0  # how many of the first modes of every bath are pseudomodes


class NoiseGrid(NamedTuple):
    factors: np.ndarray  # (baths, frequencies, 3): the Cholesky factor at each frequency
    twiddle: np.ndarray  # the roots of unity for each pass of the transform
    reversal: np.ndarray  # the bit-reversed index of each frequency bin
    filters: np.ndarray  # lane array; row = bath × channels + channel; no rows without pseudomodes
    spacing: float
    points: int  # stored points, the first of them one spacing before t = 0
    channels: int  # of each site: its drive, and two for each pseudomode


class Equations(NamedTuple):
    aggregate: Aggregate
    modes: Modes
    noise: NoiseGrid


class Bounds(NamedTuple):
    adaptive: bool
    depth: int
    elements: int  # limit on auxiliaries × sites
    auxiliary: float = 0.0  # δ_A²; 0 keeps every auxiliary
    site: float = 0.0  # δ_S²; 0 keeps every site
    shift: float = np.inf  # bound on the shift of the bright state by the couplings to sites left out
    coherent_until: float = 0.0  # δ_S is thirty times as tight before this time
    look_ahead: float = 0.0  # sites enter the basis this long before the flux into them counts
    tolerated: float = np.inf  # an update that finds more δ_A² missing tries out the next steps
    discard: float = 0.0
    update_every: int = 1
    removal_rate: float = 1.0  # turns an amplitude into an error of the derivative
    factorial: bool = False  # whether errors are those of the paper's auxiliaries, which carry √k!


class Visited(NamedTuple):
    """The sites that a trajectory has met. Maps of length N are never cleared: an entry is checked."""

    seed: int  # below 2⁶³
    size: int
    site: np.ndarray  # by slot
    drive: np.ndarray  # (slots, channels × points): z* - Σy - iE, then y and γy - ∂y of each pseudomode
    slot_of_site: np.ndarray  # (N,)
    scratch: np.ndarray  # (N,)


class Hierarchy(NamedTuple):
    """Auxiliaries k, each after all its parents k - eⱼ, to which its links lead."""

    key: np.ndarray  # Σ kⱼ hash(j)
    depth: np.ndarray
    weight: np.ndarray  # of its squared errors
    decay: np.ndarray  # k·γ
    link_start: np.ndarray
    parent: np.ndarray  # by link
    mode: np.ndarray  # by link: j
    quanta: np.ndarray  # by link: kⱼ


class Links(NamedTuple):
    """For each auxiliary, those that one ladder operator takes to it."""

    start: np.ndarray
    source: np.ndarray
    place: np.ndarray  # of the mode's site
    mean: np.ndarray  # flat index of the m, ℓ or u that is taken off Lₙ
    factor: np.ndarray


class Pseudomodes(NamedTuple):
    """The auxiliaries that excite pseudomodes alone, as the terms of the physical wave function."""

    modes: int  # of each site
    constants: np.ndarray  # lane array
    row: np.ndarray  # by term
    parent: np.ndarray  # the term with one quantum less
    mean: np.ndarray  # flat index of that quantum's b
    factor: np.ndarray  # 1/√k


class Bands(NamedTuple):
    """A real sparse matrix over places, as the diagonals that cross each vector of lanes."""

    start: np.ndarray  # by vector
    source: np.ndarray  # by diagonal: the place that feeds the first lane
    value: np.ndarray  # (diagonals, lanes)


class Basis(NamedTuple):
    site: np.ndarray  # by place, ascending
    slot: np.ndarray  # by place
    hierarchy: Hierarchy
    raising: Links  # (g/s) a†
    lowering: Links  # s a
    pseudomodes: Pseudomodes
    couplings: Bands
    g: np.ndarray  # lane array, a row for each mode
    markov: np.ndarray  # (1, width)
    projector: np.ndarray  # (1, 2 × width), 1 in the middle: Lₙ, when read from the right offset


class State(NamedTuple):
    basis: Basis
    ket: np.ndarray  # lane array, a row for each auxiliary
    bra: np.ndarray  # likewise; no rows if SHARED; a lane for each detection axis if GROUND
    bra_is: int
    memory: np.ndarray  # lane array; row = occupation × modes + mode
    mean: np.ndarray  # lane array of one row: the ket's m and the bra's, as its two parts
    parked: np.ndarray  # (slots, rows): the memory of a site when it left the basis
    left_at: np.ndarray  # (slots,)
    status: np.ndarray  # (1,) STATUS
    losses: np.ndarray  # (2, 1 + kinds): −ln of the weight, then what each kind of trap has gathered


class TimeGrid(NamedTuple):
    """Equal steps, with a reading of the state at the start and after every `stride` of them."""

    start: float
    step: float
    steps: int
    stride: int
    # (readings, 9 + 3 × zones): Σ μ* ket, Σ R × μ* ket, the ground bra, and Σ μ* ket by zone; may be empty
    readings: np.ndarray
