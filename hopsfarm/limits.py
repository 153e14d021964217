"""Bounds on the input, past which a job is refused before it costs time or memory."""

from hopsfarm.errors import InputError

JOB_BYTES = 16_000_000
JOB_VALUES = 2_000_000  # with every alias expanded
NESTING = 32

TEXT_BYTES = 256_000_000
TEXT_CELLS = 25_000_000
BINARY_BYTES = 2_000_000_000  # unpacked
WORKBOOK_BYTES = 100_000_000  # unpacked
WORKBOOK_CELLS = 1_000_000
STRUCTURE_BYTES = 256_000_000  # unpacked
PIGMENTS = 100_000  # of a structure, with its assembly built
CHARGED_ATOMS = 1_000  # of a pigment
CHARGE_PAIRS = 10_000_000_000  # of atoms, in all snapshots; they take about a minute

SNAPSHOTS = 2_000_000
SNAPSHOT_VALUES = 250_000_000  # in one table, or couplings from point dipoles
TRAJECTORY_POINTS = 5_000_000  # of a site energy against time

SITES = 10_000_000
COUPLED_PAIRS = 50_000_000
COMPONENTS = 1_000
SHARED_BATHS = 10_000
CORRELATED_SITES = 4_000  # of a matrix, which then takes seconds to check or to factorise
LINKS_OF_A_SITE = 32  # with baths of their own; a step takes each in turn
MOLECULE_SITES = 1_000
MAGNITUDE = 1e12  # of any number, so that its square is far from overflow

BYTES_PER_ELEMENT = 160  # of an auxiliary on a site: ket and bra, their stages, a trial's copies, the links

TIME = 1e6  # fs
WAITING_TIMES = 1_000
TIME_POINTS = 2_000_000  # of one spectrum, over all its waiting times
FREQUENCY_POINTS = 10_000_000  # likewise
POPULATIONS = 1_000_000  # stored ones, over all times
EXCITON_SITES = 256  # of a system whose dynamics starts from an exciton
KINETICS_TIME = 1e9  # fs
KINETICS_SITES, DOMAINS = 1_000, 500  # the rates of a trajectory then take seconds
DOMAIN_SITES = 200  # the paths of a domain cost its size cubed
ANALYSED_SITES = 5_000  # whose excitons are found; one realisation then takes 20 s and 1 GB
DECAYS = 1_000
SHORTEST_LIFETIME = 1e-3  # fs
REGIONS = 100
MAP_POINTS = 150_000  # of a two-dimensional spectrum; the averages of so many take about 2 GB
MAP_FREQUENCIES = 2_400_000
STEPS = 100_000_000
TRAJECTORIES = 10**12
DEFAULT_TRAJECTORY_CAP = 1_000_000


def require_within(count: float, limit: int, what: str, advice: str = "") -> None:
    if count > limit:
        amount = f"{count:,.0f}" if count < 1e15 else f"{count:.1e}"
        raise InputError(f"{amount} {what} exceed the limit of {limit:,}" + (advice and f"; {advice}"))
