"""Residues, symmetry operators and periodic boxes out of a PDB or mmCIF file.

gemmi parses mmCIF. Its reader of PDB holds to the archive's columns, which simulation programs do not, and
it drops parts of assemblies in silence, so those two are read here.
"""

import io
import itertools
import math
import re
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.text import decoded, read_start

_WATERS = frozenset({"SOL", "TIP", "TIP3", "TIP4", "TIP5", "SPC", "SPCE", "OPC"})  # of force fields
_CHLORIDE = frozenset({"CLA", "CL", "CL-"})  # its atom, in the residue that CHARMM calls CLA
_SMALLEST_BOX = 15.0  # Å; a smaller cell holds no pigment, and stands for none


class Atom(NamedTuple):
    name: str
    alternate: str  # the letter of its location, or ""
    occupancy: float
    position: list[float]


class Residue(NamedTuple):
    chain: str  # or its segment, if it has no chain
    name: str
    number: str  # with its insertion code
    subchain: str  # of mmCIF, or the segment of PDB
    atoms: list[Atom]  # of a residue that was asked for, only those that were
    segment: str = ""  # only where the rest of the label is not unique
    copy: int = 0  # from 1, where not even the segment makes it so

    @property
    def label(self) -> str:
        chain = f"{self.chain or 'X'}-{self.copy}" if self.copy else self.chain
        return "/".join(filter(None, (chain, self.segment, self.name, self.number)))


class Generator(NamedTuple):
    """Some chains of an assembly, and where copies of them go."""

    chains: frozenset[str]  # PDB files name these,
    subchains: frozenset[str]  # and mmCIF files these
    operators: list[np.ndarray]  # each (3, 4): a rotation beside a shift
    fault: str = ""  # why it cannot be applied, which matters only if its assembly is built


class Coordinates(NamedTuple):
    models: list[list[Residue]]
    others: list[Residue]  # of the first model: those not asked for, which are no amino acid or water
    chains: frozenset[str]
    subchains: frozenset[str]
    assemblies: dict[str, list[Generator]]
    lacks_copies: bool  # whether the file lists noncrystallographic copies that it leaves out
    boxes: list[np.ndarray | None]  # of each model, with its edges as rows; a crystal's cell is no box
    merged: Sequence[str] = ()  # what may be names of four letters, but were read as one name of three


def read_coordinates(path: Path, residues: Mapping[str, bool], atoms: Collection[str]) -> Coordinates:
    """The residues whose names map to True, in the order of the file. Names are in capitals."""
    text = _text(path)
    read = _read_mmcif if re.search(r"(?m)^\s*_atom_site\.", text) else _read_pdb
    file = read(text, residues, atoms)
    if not file.chains:
        raise InputError("holds no atoms; it should be a PDB or mmCIF file")
    return file


def _text(path: Path) -> str:
    data = read_start(path, limits.STRUCTURE_BYTES)
    if data.startswith(b"\x1f\x8b"):
        unpacker = zlib.decompressobj(wbits=31)
        try:
            data = unpacker.decompress(data, limits.STRUCTURE_BYTES + 1)
        except zlib.error as error:
            raise InputError(f"is damaged ({error})") from None
        if len(data) > limits.STRUCTURE_BYTES:
            raise InputError(f"unpacks to more than the limit of {limits.STRUCTURE_BYTES:,} bytes")
        if not unpacker.eof or unpacker.unused_data.strip(b"\0"):
            raise InputError("is cut short, or has several compressed parts; unpack it first")
    return decoded(data)


@lru_cache(1024)
def _is_ordinary(name: str) -> bool:
    import gemmi

    known = gemmi.find_tabulated_residue(name)
    return name in _WATERS or bool(
        known and (known.is_amino_acid() or known.is_nucleic_acid() or known.is_water())
    )


def _box(cell: Sequence[float], group: str) -> np.ndarray | None:
    import gemmi

    if group.replace(" ", "").upper() not in ("", "P1") or len(cell) != 6:
        return None
    if min(cell[:3]) < _SMALLEST_BOX or not all(0 < angle < 180 for angle in cell[3:]):
        return None
    made = gemmi.UnitCell(*cell)
    return np.array(made.orth.mat.tolist()).T if 0 < made.volume < math.inf else None


def _names(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\s,]+", text))


def _read_mmcif(text: str, residues: Mapping[str, bool], atoms: Collection[str]) -> Coordinates:
    import gemmi

    try:
        document = gemmi.cif.read_string(text.encode("ascii", "replace"))
        block = next((part for part in document if part.find_mmcif_category("_atom_site.")), document[0])
        assemblies = _mmcif_assemblies(block)
        block.find_mmcif_category("_pdbx_struct_assembly_gen.").erase()
        structure = gemmi.make_structure_from_block(block)
    except (RuntimeError, ValueError, IndexError) as error:
        problem = " ".join(re.sub(r"^(string|data):", "line ", str(error)).split())[:160]
        raise InputError(f"is not valid mmCIF: {problem}") from None
    models: list[list[Residue]] = [[] for _ in structure]
    others: list[Residue] = []
    for number, model in enumerate(structure):
        for chain, part in [(c.name, part) for c in model for part in c]:
            wanted = residues.get(name := part.name.upper())
            if not wanted and (number or _is_ordinary(name)):
                continue
            if name == "CLA" and all(atom.name.upper() in _CHLORIDE for atom in part):
                continue
            kept = [
                Atom(atom.name.upper(), atom.altloc.strip("\0 "), atom.occ, atom.pos.tolist())
                for atom in part
                if not wanted or atom.name.upper() in atoms
            ]
            residue = Residue(chain, name, str(part.seqid), part.subchain, kept)
            (models[number] if wanted else others).append(residue)
    first = list(structure[0]) if models else []
    is_entry = assemblies or block.find_values("_exptl.method")
    return Coordinates(
        models,
        others,
        frozenset(chain.name for chain in first),
        frozenset(part.subchain for chain in first for part in chain),
        assemblies,
        any(not operator.given and not operator.tr.is_identity() for operator in structure.ncs),
        [None if is_entry else _box(structure.cell.parameters, structure.spacegroup_hm)] * len(models),
    )


def _mmcif_assemblies(block: Any) -> dict[str, list[Generator]]:
    import gemmi

    def rows(category: str, *tags: str) -> list[list[str]]:
        table = block.find(f"_pdbx_struct_{category}.", list(tags))
        return [[row.str(k).strip() if row.has(k) else "" for k in range(len(tags))] for row in table]

    tags = [tag for i in "123" for tag in (*(f"matrix[{i}][{j}]" for j in "123"), f"vector[{i}]")]
    operators = {
        name: np.reshape([*map(gemmi.cif.as_number, values), 0, 0, 0, 1], (4, 4))
        for name, *values in rows("oper_list", "id", *tags)
    }
    found: dict[str, list[Generator]] = {name: [] for (name,) in rows("assembly", "id")}
    for name, expression, subchains, chains in rows(
        "assembly_gen", "assembly_id", "oper_expression", "?asym_id_list", "?auth_asym_id_list"
    ):
        generator = Generator(_names("" if subchains else chains), _names(subchains), [])
        try:
            generator.operators.extend(_products(expression, operators))
        except InputError as error:
            generator = generator._replace(fault=f"the oper_expression {expression[:40]!r} {error}")
        found.setdefault(name, []).append(generator)
    return {name: generators for name, generators in found.items() if generators}


def _products(expression: str, operators: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """`(1-3)(4,5)` is six operators, in each of which the one on the right acts first."""

    def listed(factor: str) -> Iterator[np.ndarray]:
        for term in filter(None, factor.split(",")):
            span = None if term in operators else re.fullmatch(r"(\d{1,9})-(\d{1,9})", term)
            numbers = range(int(span[1]), int(span[2]) + 1) if span else ()
            for name in map(str, numbers or [term]):
                if name not in operators or not np.isfinite(operators[name]).all():
                    raise InputError(f"needs the operator {name[:20]}, which the file does not give")
                yield operators[name]

    found: list[np.ndarray] = []
    # A comma outside all brackets parts two products.
    for product in re.split(r",(?![^(]*\))", "".join(expression.split())):
        factors = [list(listed(factor)) for factor in re.findall(r"[^()]+", product)]
        if math.prod(map(len, factors)) + len(found) > limits.PIGMENTS:
            raise InputError(f"makes more than {limits.PIGMENTS:,} copies")
        found += [reduce(np.matmul, chosen)[:3] for chosen in itertools.product(*factors) if chosen]
    if not found:
        raise InputError("names no operator")
    return found


# Numbers that have slipped out of their columns may still parse, as other numbers.
_FIELD = r"(?= *-?\d*\.\d+ *)(?:[ \d-]{3}\.[\d ]{4}|[ \d-]{4}\.[\d ]{3}|[ \d-]{5}\.\d\d)"
_ATOM = r"(?:ATOM[ \d]{2}|HETATM)"
_SHIFTED = re.compile(rf"(?m)^{_ATOM}(?!.{{24}}(?:{_FIELD}){{3}})")
_IS_ATOM = re.compile(_ATOM).match
_DECIMAL = re.compile(r"[-+]?\d*\.\d+")


def _read_pdb(text: str, residues: Mapping[str, bool], atoms: Collection[str]) -> Coordinates:
    if found := _SHIFTED.search(text):
        raise _misplaced(text.count("\n", 0, found.start()) + 1)
    records = _Records(text, residues, atoms)
    box, ended = None, True
    boxes: list[np.ndarray | None] = []
    header = []
    for count, line in enumerate(io.StringIO(text, newline=None), 1):
        if _IS_ATOM(line):
            if ended:
                records.begin_model()
                boxes.append(box)
                ended = False
            try:
                records.add(line)
            except ValueError:
                raise _misplaced(count) from None
        elif line.startswith(("MODEL", "END")):  # programs part their frames by either, or by both
            ended = True
        elif line.startswith("TER"):
            records.end_chain()
        elif line.startswith("CRYST1"):
            box = _box([float(value) for value in _DECIMAL.findall(line[6:54])], line[55:66].strip())
        elif line.startswith(("REMARK 350", "MTRIX", "EXPDTA", "SCALE")):
            header.append(line)
    missing = [line for line in header if line.startswith("MTRIX") and line[59:60] != "1"]
    return Coordinates(
        [_told_apart(model) for model in records.models],
        records.others,
        frozenset(records.chains),
        frozenset(records.segments),
        _pdb_assemblies([line[10:] for line in header if line.startswith("REMARK")]),
        any(
            abs(float(value) - (line[5] == str(column))) > 1e-4
            for line in missing
            for column, value in enumerate(_DECIMAL.findall(line[10:55]), 1)
        ),
        [None] * len(boxes) if header else boxes,
        records.merged(),
    )


def _misplaced(line: int) -> InputError:
    return InputError(f"line {line} does not have x, y and z in the columns 31 to 54, as PDB requires")


class _Records:
    """Gathers the ATOM records of a PDB file into residues."""

    def __init__(self, text: str, residues: Mapping[str, bool], atoms: Collection[str]) -> None:
        self.residues, self.atoms = residues, atoms
        self.models: list[list[Residue]] = []
        self.others: list[Residue] = []
        self.chains: set[str] = set()
        self.segments: set[str] = set()
        self.spellings: dict[str, set[str]] = {}
        # Column 21 ends a residue's name, unless the protein shows that it begins a chain's.
        self.wide_chains = bool(re.search(rf"(?m)^{_ATOM}.{{11}}(?:ALA|GLY|LEU|VAL)\S\S", text))
        # gemmi shortens names of five letters, and keeps them at the end of HETNAM.
        self.long_names = dict(re.findall(r"(?m)^HETNAM {5}(\S{3}).{56} (\w{4,8}) *\r?$", text))

    def begin_model(self) -> None:
        self.models.append([])
        self.known: dict[tuple[str, ...], tuple[Residue, int, tuple[str, str]]] = {}
        self.current: Residue | None = None
        self.columns, self.ends = "", 0

    def end_chain(self) -> None:
        if self.models:
            self.columns, self.ends = "", self.ends + 1

    def add(self, line: str) -> None:
        # MCCE has a conformer after the number, and then a radius and a charge. Conformer 0 is common to all.
        conformer = line[27:30] if line[27:30].isdecimal() and not line[26].isdecimal() else ""
        segment = line[72:76].strip()
        if segment and any(n.start() < 76 and n.end() > 72 for n in _DECIMAL.finditer(line, 66)):
            segment = ""  # a charge has run into its columns
        is_new = (columns := line[17:27] + segment) != self.columns
        if not is_new and self.current is None:
            return
        name = line[12:16].replace(" ", "").upper()
        if name in _CHLORIDE and line[17:21].strip() == "CLA":
            return
        alternate = conformer.lstrip("0") or line[16].strip()
        if is_new:
            self.columns, self.current = columns, self._residue(line, segment, name, alternate)
        if self.current and (name in self.atoms or not self.residues.get(self.current.name)):
            occupancy = None if conformer else _DECIMAL.search(line[54:60])
            position = [float(line[start : start + 8]) for start in (30, 38, 46)]
            self.current.atoms.append(
                Atom(name, alternate, float(occupancy[0]) if occupancy else 1, position)
            )

    def _residue(self, line: str, segment: str, atom: str, alternate: str) -> Residue | None:
        name, short, chain = line[17:21].strip().upper(), line[17:20].strip().upper(), line[21].strip()
        if name not in self.residues and (self.wide_chains or short in self.residues):
            if self.residues.get(short) and not self.wide_chains:
                self.spellings.setdefault(short, set()).add(name)
            name, chain = short, line[20:22].strip()
        if name not in self.residues:
            name = self.long_names.get(name, name)
        is_first, wanted = len(self.models) == 1, self.residues.get(name)
        if is_first:
            self.chains.add(chain or segment)
            self.segments.add(segment)
        if not wanted and (not is_first or _is_ordinary(name)):
            return None
        key = chain, segment, name, (number := _residue_number(line))
        if key in self.known:
            residue, ends, opening = self.known[key]
            # Without chains, for which VMD writes X, numbers start again in each molecule or after 9999.
            may_repeat = chain in ("", "X") or ends != self.ends
            if not may_repeat or opening != (atom, alternate):
                return residue
        residue = Residue(chain or segment, name, number, segment, [])
        self.known[key] = residue, self.ends, (atom, alternate)
        (self.models[-1] if wanted else self.others).append(residue)
        return residue

    def merged(self) -> list[str]:
        return next((sorted(names) for names in self.spellings.values() if len(names) > 1), [])


def _residue_number(line: str) -> str:
    """Column 27 is an insertion code, CHARMM's fifth digit, or MCCE's mark for neither."""
    number = line[22:26].strip()
    if re.fullmatch(r"-?\d+", number):
        number = str(int(number))
    elif re.fullmatch(r"[A-Z][0-9A-Z]{3}", number):  # hybrid-36, in which A000 follows 9999
        number = str(int(number, 36) - int("A000", 36) + 10_000)
    return number + line[26].strip(" _")


def _told_apart(residues: list[Residue]) -> list[Residue]:
    """A label that would be repeated gets its segment, and failing that the number of its copy."""
    if len({part.label for part in residues}) < len({(part.label, part.subchain) for part in residues}):
        residues = [part._replace(segment=part.subchain * (part.subchain != part.chain)) for part in residues]
    counts, seen = Counter(part.label for part in residues), Counter[str]()
    for place, part in enumerate(residues):
        if counts[label := part.label] > 1:
            seen[label] += 1
            residues[place] = part._replace(copy=seen[label])
    return residues


def _pdb_assemblies(remarks: list[str]) -> dict[str, list[Generator]]:
    found: dict[str, list[tuple[set[str], list[list[str]]]]] = {}
    name = "1"
    for line in remarks:
        key, _, value = line[:70].partition(":")
        if key.strip() == "BIOMOLECULE":
            found[name := value.strip()] = []
        elif key.strip().endswith(("TO CHAINS", "AND CHAINS")):
            if "APPLY" in key or not found.get(name):
                found.setdefault(name, []).append((set(), []))
            found[name][-1][0].update(_names(value))
        elif re.match(r" *BIOMT[123]", line) and found.get(name):
            found[name][-1][1].append(_DECIMAL.findall(line)[:4])

    def generator(chains: set[str], rows: list[list[str]]) -> Generator:
        if not rows or len(rows) % 3 or any(len(row) < 4 for row in rows):
            return Generator(frozenset(chains), frozenset(), [], "its BIOMT records are incomplete")
        return Generator(frozenset(chains), frozenset(), list(np.array(rows, float).reshape(-1, 3, 4)))

    return {name: [generator(*part) for part in parts] for name, parts in found.items() if parts}
