"""Shared and Peierls baths: their operators into the canonical document, and back."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, triu

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.document import Document
from hopsfarm.job.sites import SiteNames
from hopsfarm.model.operators import Elements, Operators
from hopsfarm.tables.text import naming

if TYPE_CHECKING:  # workers load this file, and need no pydantic
    from hopsfarm.job.schema.bath import Bath, Component, Shared


def operators_document(
    bath: "Bath", names: SiteNames, components: Callable[[str, list["Component"]], list[Document]]
) -> Document:
    """Only the keys that the job has."""
    document: Document = {}
    for number, entry in enumerate(bath.shared, 1):
        key = f"bath.shared[{number}]"
        rows = entry.couplings or []
        pairs = _pairs(f"{key}.couplings", [row[:2] for row in rows], names)
        own = {
            "components": components(key, entry.components),
            "sites": _weights(f"{key}.sites", entry, names),
            "couplings": sorted([*pair, row[2]] for pair, row in zip(pairs, rows, strict=True)),
        }
        document.setdefault("shared", []).append(own)
    if peierls := bath.peierls:
        document["peierls"] = {
            "components": components("bath.peierls", peierls.components),
            "pairs": peierls.pairs and sorted(_pairs("bath.peierls.pairs", peierls.pairs, names)),
        }
    return document


def _weights(key: str, entry: "Shared", names: SiteNames) -> str | list[list[float]]:
    if entry.sites == "all":
        return "all"
    if not isinstance(entry.sites, dict):
        return [[site, 1.0] for site in names.listed(key, entry.sites)] if entry.sites else []
    given = {int(site) if site.lstrip("-").isdecimal() else site: w for site, w in entry.sites.items()}
    if given:
        names.listed(key, list(given))
    return sorted([site, weight] for name, weight in given.items() for site in names.listed(key, [name]))


def _pairs(key: str, rows: Sequence[Sequence[Any]], names: SiteNames) -> list[list[int]]:
    pairs: dict[tuple[int, ...], None] = {}
    for number, row in enumerate(rows, 1):
        pair = tuple(sorted(names.one(f"{key}[{number}]", site) for site in row))
        if pair[0] == pair[1]:
            raise InputError(f"{key}[{number}]: names site {pair[0]} twice; a coupling joins two sites")
        if pair in pairs:
            raise InputError(f"{key}[{number}]: sites {pair[0]} and {pair[1]} are listed more than once")
        pairs[pair] = None
    return [list(pair) for pair in pairs]


def restore_operators(
    bath: Mapping[str, Any], couplings: csr_array, kind: Callable[[Any, float], int]
) -> Operators | None:
    """`kind` numbers some components, times a factor. That takes up the size of their operators."""
    sites, found, kinds, count = couplings.shape[0], [], [], 0
    entries = [(own["components"], _shared(own, sites)) for own in bath.get("shared", ())]
    if peierls := bath.get("peierls"):
        entries.append((peierls["components"], _peierls(peierls["pairs"], couplings)))
    entries = [(parts, own.where(own.weight != 0)) for parts, own in entries if parts and own.weight.any()]
    sizes: dict[str, float] = {}
    for parts, own in entries:
        rows = np.unique(own.bath * sites + own.row, return_inverse=True)[1]
        size = float(np.bincount(rows, abs(own.weight)).max())
        sizes[json.dumps(parts)] = max(sizes.get(json.dumps(parts), 0.0), size)
    for parts, own in entries:
        size, baths = sizes[json.dumps(parts)], int(own.bath.max()) + 1
        found.append(own._replace(bath=own.bath + count, weight=own.weight / size))
        kinds.append(np.full(baths, kind(parts, size**2), np.int32))
        count += baths
    if not found:
        return None
    elements = Elements.joined(found)
    across = elements.where(elements.row != elements.column)
    with naming("bath.peierls" if peierls else "bath.shared"):
        most = np.bincount(np.unique(across.bath * sites + across.row) % sites).max(initial=0)
        advice = "list the pairs that matter"
        limits.require_within(most, limits.LINKS_OF_A_SITE, "baths on the couplings of one site", advice)
    return Operators.of(elements, np.concatenate(kinds), sites)


def _mirrored(first: np.ndarray, second: np.ndarray, bath: np.ndarray, weight: np.ndarray) -> Elements:
    return Elements(np.r_[first, second], np.r_[second, first], np.r_[bath, bath], np.r_[weight, weight])


def _shared(entry: Mapping[str, Any], sites: int) -> Elements:
    every = entry["sites"] == "all"
    site, weight = (np.arange(sites) + 1, np.ones(sites)) if every else np.reshape(entry["sites"], (-1, 2)).T
    site, rows = site.astype(int) - 1, np.reshape(entry["couplings"], (-1, 3))
    first, second = rows[:, :2].astype(int).T - 1
    return Elements.joined(
        [Elements(site, site, 0 * site, weight), _mirrored(first, second, 0 * first, rows[:, 2])]
    )


def _peierls(pairs: list[list[int]] | None, couplings: csr_array) -> Elements:
    if pairs:
        first, second = np.array(pairs, np.int32).T - 1
    elif couplings.nnz:
        upper = triu(couplings, format="coo")
        first, second = upper.row, upper.col
    else:
        raise InputError("bath.peierls: no two sites are coupled; list its pairs")
    return _mirrored(first, second, np.arange(len(first)), np.ones(len(first)))
