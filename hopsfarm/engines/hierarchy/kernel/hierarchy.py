"""The set of auxiliaries. It always holds every parent of every member.

Keys are additive, so the key of a neighbour is one addition away.
"""

import numpy as np

from hopsfarm.compiled.compiler import as_int, inline, kernel, loop
from hopsfarm.compiled.hashing import summand
from hopsfarm.engines.hierarchy.kernel.structures import Hierarchy


@kernel
def empty_hierarchy(rows: int, links: int) -> Hierarchy:
    """Room for so many rows and links, with the physical wave function in row 0."""
    hierarchy = Hierarchy(
        np.empty(rows, np.uint64),
        np.empty(rows, np.int32),
        np.empty(rows, np.float64),
        np.empty(rows, np.complex128),
        np.empty(rows + 1, np.uint32),
        np.empty(links, np.uint32),
        np.empty(links, np.uint32),
        np.empty(links, np.uint32),
    )
    hierarchy.key[0] = hierarchy.depth[0] = hierarchy.decay[0] = 0
    hierarchy.link_start[0] = hierarchy.link_start[1] = 0
    hierarchy.weight[0] = 1
    return hierarchy


@kernel
def key_table(entries: int) -> np.ndarray:
    """An open-addressing table from a key to its row plus one."""
    size = 16
    while size < 2 * entries:
        size *= 2
    return np.zeros(size, np.int32)


@inline
def bucket_of(table: np.ndarray, keys: np.ndarray, key: np.uint64) -> np.uint64:
    """Where the key is in the table, or where it belongs."""
    mask = np.uint64(len(table) - 1)
    bucket = key & mask
    while table[bucket] and keys[table[bucket] - 1] != key:
        bucket = (bucket + np.uint64(1)) & mask
    return bucket


@inline
def _row_of(table: np.ndarray, hierarchy: Hierarchy, key: np.uint64) -> int:
    return table[bucket_of(table, hierarchy.key, key)] - 1


@loop
def _copy_rows(old: Hierarchy, rows: np.ndarray, renumbered: np.ndarray, new: Hierarchy) -> None:
    links = 0
    for row in range(len(rows)):
        source = rows[row]
        renumbered[source] = row
        new.key[row], new.depth[row] = old.key[source], old.depth[source]
        new.weight[row], new.decay[row] = old.weight[source], old.decay[source]
        for link in range(old.link_start[source], old.link_start[source + 1]):
            new.parent[links] = renumbered[old.parent[link]]
            new.mode[links], new.quanta[links] = old.mode[link], old.quanta[link]
            links += 1
        new.link_start[row + 1] = links


@inline
def _append_child(hierarchy: Hierarchy, table: np.ndarray, child: int, row: int, mode: int) -> int:
    """Write the key and the links of row + e_mode, whose parents are all present. Returns its kⱼ."""
    links = as_int(hierarchy.link_start[child])
    quanta = 1
    for link in range(hierarchy.link_start[row], hierarchy.link_start[row + 1]):
        if hierarchy.mode[link] == mode:
            quanta += hierarchy.quanta[link]
        else:
            hierarchy.parent[links] = _row_of(
                table, hierarchy, hierarchy.key[hierarchy.parent[link]] + summand(mode)
            )
            hierarchy.mode[links], hierarchy.quanta[links] = hierarchy.mode[link], hierarchy.quanta[link]
            links += 1
    hierarchy.parent[links], hierarchy.mode[links], hierarchy.quanta[links] = row, mode, quanta
    hierarchy.link_start[child + 1] = links + 1
    hierarchy.key[child] = hierarchy.key[row] + summand(mode)
    hierarchy.depth[child] = hierarchy.depth[row] + 1
    table[bucket_of(table, hierarchy.key, hierarchy.key[child])] = child + 1
    return quanta


@inline
def _lowest_missing(hierarchy: Hierarchy, table: np.ndarray, row: int, mode: int) -> int:
    """`row`, or an ancestor, whose child in `mode` is missing but has all its parents."""
    link = as_int(hierarchy.link_start[row])
    while link < hierarchy.link_start[row + 1]:
        parent = as_int(hierarchy.parent[link])
        link += 1
        if _row_of(table, hierarchy, hierarchy.key[parent] + summand(mode)) < 0:
            row, link = parent, as_int(hierarchy.link_start[parent])
    return row


@loop
def _add_children(
    hierarchy: Hierarchy,
    size: int,
    table: np.ndarray,
    requests: np.ndarray,
    gamma: np.ndarray,
    importance: np.ndarray,
    factorial: bool,
) -> int:
    for row in range(size):
        table[bucket_of(table, hierarchy.key, hierarchy.key[row])] = row + 1
    for request in range(len(requests)):
        wanted, mode = requests[request, 0], requests[request, 1]
        # What finds no room is asked for again at the next update.
        while (
            size < len(hierarchy.key) and _row_of(table, hierarchy, hierarchy.key[wanted] + summand(mode)) < 0
        ):
            row = _lowest_missing(hierarchy, table, wanted, mode)
            quanta = _append_child(hierarchy, table, size, row, mode)
            hierarchy.decay[size] = hierarchy.decay[row] + gamma[mode]
            hierarchy.weight[size] = hierarchy.weight[row] * importance[mode] * (quanta if factorial else 1)
            size += 1
    return size


@kernel
def _by_depth(depth: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The wanted rows, level by level. Links then stay within a part of the basis, and in the cache."""
    deepest = 0
    for row in range(len(depth)):
        deepest = max(deepest, depth[row])
    start = np.zeros(deepest + 2, np.int32)
    for row in range(len(depth)):
        start[depth[row] + 1] += wanted[row]
    for level in range(deepest + 1):
        start[level + 1] += start[level]
    rows = np.empty(start[deepest + 1], np.uint32)
    for row in range(len(depth)):
        if wanted[row]:
            rows[start[depth[row]]] = row
            start[depth[row]] += 1
    return rows


@kernel
def revised(
    old: Hierarchy,
    wanted: np.ndarray,
    requests: np.ndarray,
    gamma: np.ndarray,
    importance: np.ndarray,
    factorial: bool,
) -> tuple[Hierarchy, np.ndarray]:
    """The wanted members and the requested (row, mode) children, with all their ancestors.

    Also returns the old row of each member that stays; new members follow those.
    """
    rows = len(old.key)
    wanted[0] = True
    for request in range(len(requests)):
        wanted[requests[request, 0]] = True
    most_links = 0
    for row in range(rows - 1, -1, -1):
        if wanted[row]:
            most_links = max(most_links, as_int(old.link_start[row + 1]) - as_int(old.link_start[row]))
            for link in range(old.link_start[row], old.link_start[row + 1]):
                wanted[old.parent[link]] = True
    origin = _by_depth(old.depth, wanted)

    staying, room = len(origin), 2 * len(requests) + 64
    new = empty_hierarchy(staying + room, len(old.parent) + room * (most_links + 1))
    renumbered = np.empty(rows, np.uint32)
    _copy_rows(old, origin, renumbered, new)
    for request in range(len(requests)):
        requests[request, 0] = renumbered[requests[request, 0]]
    size = _add_children(new, staying, key_table(staying + room), requests, gamma, importance, factorial)
    links = new.link_start[size]
    return Hierarchy(
        new.key[:size],
        new.depth[:size],
        new.weight[:size],
        new.decay[:size],
        new.link_start[: size + 1],
        new.parent[:links],
        new.mode[:links],
        new.quanta[:links],
    ), origin
