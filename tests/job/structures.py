"""Made-up structures: flat chlorins at chosen places, written as PDB text."""

import numpy as np

HALF_RING = 2.05  # Å from the Mg to a nitrogen


def turned(angle):
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def atom_line(name, residue, chain, number, place, alternate=" ", occupancy=1.0):
    x, y, z = place
    element = "MG" if name == "MG" else name[0]
    name = name if name == "MG" else f" {name}"
    return (
        f"HETATM    1 {name:<4}{alternate}{residue:>3} {chain}{number:4d}    {x:8.3f}{y:8.3f}{z:8.3f}"
        f"{occupancy:6.2f} 20.00          {element:>2}\n"
    )


def chlorin(residue, chain, number, centre, axis=(1, 0, 0), without=(), **more):
    along = np.array(axis) / np.linalg.norm(axis)
    across = np.cross(along, [0.3, 0.1, 0.9])
    across /= np.linalg.norm(across)
    offsets = {"MG": 0 * along, "NA": across, "NB": -along, "NC": -across, "ND": along}
    return "".join(
        atom_line(name, residue, chain, number, centre + HALF_RING * offset, **more)
        for name, offset in offsets.items()
        if name not in without
    )


def third_of_a_ring(turn=0):
    """(chain, number, centre, axis) of nine pigments. Three turns make two rings, of 18 and of 9."""
    unit = [("A", 55, 26, 0.0, 0, 1), ("A", 56, 31, 0.5, 17, 1), ("B", 43, 27, 0.35, 0, -1)]
    pigments = []
    for step, chains in enumerate(("AB", "DE", "GH")):
        for chain, number, radius, angle, height, sense in unit:
            rotation = turned(angle + 2 * np.pi * (step / 9 + turn / 3))
            centre, axis = rotation @ [radius, 0, height], rotation @ [0.3 * sense, sense, 0.1]
            pigments.append((chains["AB".index(chain)], number, centre, axis / np.linalg.norm(axis)))
    return pigments


def atoms(pigments):
    return "".join(chlorin("BCL", *pigment) for pigment in pigments)


def operators(chains="A, B, D, E, G, H", turns=3, name=1):
    lines = [f"REMARK 350 BIOMOLECULE: {name}", f"REMARK 350 APPLY THE FOLLOWING TO CHAINS: {chains}"]
    for turn in range(turns):
        for row, (a, b, c) in enumerate(turned(2 * np.pi * turn / turns), 1):
            lines.append(f"REMARK 350   BIOMT{row} {turn + 1:3d}{a:10.6f}{b:10.6f}{c:10.6f}{0:15.5f}")
    return "".join(f"{line:<80}\n" for line in lines)


def cell(edges, angles=(90, 90, 90), group="P 1"):
    numbers = "".join(f"{edge:9.3f}" for edge in edges) + "".join(f"{angle:7.2f}" for angle in angles)
    return f"CRYST1{numbers} {group:<11}   1\n"


def models(texts):
    return "".join(f"MODEL {number:8d}\n{text}ENDMDL\n" for number, text in enumerate(texts, 1))


RING = [pigment for turn in range(3) for pigment in third_of_a_ring(turn)]
WITH_OPERATORS = operators() + atoms(third_of_a_ring())
AS_MODELS = models(atoms(third_of_a_ring(turn)) for turn in range(3))
