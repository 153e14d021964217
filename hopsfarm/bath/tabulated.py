"""Tabulated spectral densities: their values between the rows, and the rows that matter."""

import numpy as np

from hopsfarm.model.bath import Component, Tabulated

# Detail in a table's tails counts against this share of its highest value, not against the tail itself.
FLOOR = 0.02


def tabulated_density(table: Tabulated, omega: np.ndarray) -> np.ndarray:
    """W(ω): the rows joined by straight lines, starting from W(0) = 0, and zero past the last."""
    rows = table.frequency > 0
    return np.interp(omega, np.r_[0, table.frequency[rows]], np.r_[0, table.density[rows]], right=0)


def missed_rows(table: Tabulated, nodes: np.ndarray, tolerance: float) -> np.ndarray:
    """The frequencies to add to `nodes`, for straight lines to follow the table to a relative tolerance."""
    frequency, density = table.frequency, tabulated_density(table, table.frequency)
    allowed = tolerance * (abs(density) + FLOOR * abs(density).max()) + 1e-100
    added = np.zeros(len(frequency), bool)
    while True:
        grid = np.union1d(nodes, frequency[added])
        miss = abs(np.interp(frequency, grid, tabulated_density(table, grid)) - density) / allowed
        worst_first = np.argsort(-miss, kind="stable")[: np.count_nonzero(miss > 1)]
        if not len(worst_first):
            return frequency[added]
        one_per_cell = np.unique(np.searchsorted(grid, frequency[worst_first]), return_index=True)[1]
        added[worst_first[one_per_cell]] = True


def thinned(component: Component, rows: int) -> Component:
    """A table averaged down to at most `rows` rows, keeping the area of every peak; others unchanged."""
    if not isinstance(component, Tabulated) or len(component.frequency) <= rows:
        return component
    frequency, density = component.frequency, component.density
    wanted = frequency[-1] * np.linspace(0, 1, rows) ** 1.5
    kept = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
    nodes = frequency[kept]
    # The area between each dropped row and the line through its neighbours goes to those neighbours.
    lost = (density - np.interp(frequency, nodes, density[kept])) * np.gradient(frequency)
    place = np.interp(frequency, nodes, np.arange(len(nodes)))
    left = np.minimum(place.astype(int), len(nodes) - 2)
    share = place - left
    gained = np.bincount(np.r_[left, left + 1], np.r_[lost * (1 - share), lost * share])
    return Tabulated(nodes, density[kept] + gained / np.gradient(nodes))
