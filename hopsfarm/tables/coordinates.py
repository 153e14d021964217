"""Residues and symmetry operators out of a PDB or mmCIF file, through gemmi."""

import re
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.text import decoded, read_start


class Atom(NamedTuple):
    name: str
    alternate: str  # the letter of its location, or ""
    occupancy: float
    position: list[float]


class Residue(NamedTuple):
    chain: str
    name: str
    number: str  # with its insertion code
    subchain: str
    atoms: list[Atom]  # only those that were asked for

    @property
    def label(self) -> str:
        return "/".join(filter(None, (self.chain, self.name, self.number)))


class Generator(NamedTuple):
    """Some chains of an assembly, and where copies of them go."""

    chains: frozenset[str]  # PDB files name these,
    subchains: frozenset[str]  # and mmCIF files these
    operators: list[np.ndarray]  # each (3, 4): a rotation beside a shift


class Coordinates(NamedTuple):
    models: list[list[Residue]]
    others: list[Residue]  # of the first model: those not asked for, which are no amino acid or water
    chains: frozenset[str]
    subchains: frozenset[str]
    assemblies: dict[str, list[Generator]]
    lacks_copies: bool  # whether the file lists noncrystallographic copies that it leaves out


def read_coordinates(path: Path, residues: Collection[str], atoms: Collection[str]) -> Coordinates:
    """The residues with these names, in the order of the file. Names are in capitals."""
    structure = _parse(_text(path))
    if not len(structure) or not structure[0].count_atom_sites():
        raise InputError("holds no atoms; it should be a PDB or mmCIF file")
    models = [
        [_residue(chain, part, atoms) for chain in model for part in chain if part.name.upper() in residues]
        for model in structure
    ]
    first = [(chain, part) for chain in structure[0] for part in chain]
    others = [
        _residue(chain, part, atoms)
        for chain, part in first
        if part.name.upper() not in residues and not _is_ordinary(part.name)
    ]
    return Coordinates(
        models,
        others,
        frozenset(chain.name or part.segment for chain, part in first),
        frozenset(part.subchain for _, part in first),
        {assembly.name: list(map(_generator, assembly.generators)) for assembly in structure.assemblies},
        any(not operator.given and not operator.tr.is_identity() for operator in structure.ncs),
    )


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


def _parse(text: str) -> Any:
    import gemmi

    is_cif = re.search(r"(?m)^\s*_atom_site\.", text)
    if not is_cif:
        _require_columns(text)
        text = _with_models_marked(text)
    try:
        return gemmi.read_structure_string(
            text.encode("ascii", "replace"),
            merge_chain_parts=False,
            format=gemmi.CoorFormat.Mmcif if is_cif else gemmi.CoorFormat.Pdb,
        )
    except (RuntimeError, ValueError, IndexError) as error:
        problem = " ".join(str(error).replace("string:", "line ").split())[:160]
        raise InputError(f"is not valid {'mmCIF' if is_cif else 'PDB'}: {problem}") from None


# gemmi reads whatever stands in a coordinate's columns, and takes what is no number for 0.
_FIELD = r"(?= *-?\d*\.\d)(?:[ \d-]{3}\.[\d ]{4}|[ \d-]{4}\.[\d ]{3}|[ \d-]{5}\.\d\d)"
_SHIFTED = re.compile(rf"(?m)^(?:ATOM  |HETATM)(?!.{{24}}(?:{_FIELD}){{3}})")


def _require_columns(text: str) -> None:
    if found := _SHIFTED.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} does not have x, y and z in the columns 31 to 54, as PDB requires")


def _with_models_marked(text: str) -> str:
    """Some programs end each frame of a trajectory with END, where gemmi would stop reading."""
    frames = [part for part in re.split(r"(?m)^END[ \t]*$", text) if re.search(r"(?m)^(ATOM  |HETATM)", part)]
    if len(frames) < 2:
        return text
    unmarked = (re.sub(r"(?m)^(MODEL |ENDMDL).*$", "", frame) for frame in frames)
    if any(len(re.findall(r"(?m)^MODEL ", frame)) > 1 for frame in frames):
        raise InputError("joins several files of several models each; keep one")
    return "".join(f"MODEL {number:8d}\n{frame}\nENDMDL\n" for number, frame in enumerate(unmarked, 1))


def _is_ordinary(name: str) -> bool:
    import gemmi

    known = gemmi.find_tabulated_residue(name)
    return bool(known and (known.is_amino_acid() or known.is_nucleic_acid() or known.is_water()))


def _residue(chain: Any, residue: Any, names: Collection[str]) -> Residue:
    atoms = [
        Atom(name, atom.altloc.strip("\0 "), atom.occ, atom.pos.tolist())
        for atom in residue
        if (name := atom.name.upper()) in names
    ]
    return Residue(
        chain.name or residue.segment, residue.name.upper(), str(residue.seqid), residue.subchain, atoms
    )


def _generator(generator: Any) -> Generator:
    operators = [
        np.column_stack([operator.transform.mat.tolist(), operator.transform.vec.tolist()])
        for operator in generator.operators
    ]
    return Generator(frozenset(generator.chains), frozenset(generator.subchains), operators)
