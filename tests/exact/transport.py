"""Exact populations and regional emission from the HEOM, with the job's traps."""

import numpy as np
from scipy.sparse import diags_array

from hopsfarm.job.spec import Job
from tests.exact.heom import Generators, Truncation, evolve, generators


def entry_rates(job: Job) -> np.ndarray:
    """(entries, N) in fs⁻¹."""
    rates = np.zeros((len(job.decay), job.system.sites))
    for row, entry in zip(rates, job.decay, strict=True):
        row[slice(None) if entry.sites is None else entry.sites] = 1 / entry.lifetime
    return rates


def with_traps(job: Job, truncation: Truncation, carrier: float) -> Generators:
    half, equations = entry_rates(job).sum(axis=0) / 2, generators(job, truncation, carrier)
    losses = np.add.outer(half, half).ravel(), half
    return Generators._make(
        (block - diags_array(np.resize(loss, block.shape[0]))).tocsr()
        for block, loss in zip(equations, losses, strict=True)
    )


def densities(job: Job, truncation: Truncation, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(T, N, N) from a real density matrix."""
    equations = with_traps(job, truncation, float(job.system.energies.mean()))
    return evolve(equations.excited, start, times)[:, : start.size].reshape(-1, *start.shape)


def regional_emission(job: Job, truncation: Truncation, carrier: float, times: np.ndarray) -> np.ndarray:
    """(regions, K, T) of an isotropic job with real dipoles and ascending waiting times."""
    equations, dipoles, request = (
        with_traps(job, truncation, carrier),
        job.system.dipoles,
        job.spectra.fluorescence,
    )
    sites = job.system.sites
    states = evolve(equations.excited, dipoles @ dipoles.T / 3, np.array(request.t2, float))
    emission = np.zeros((len(request.regions), len(states), len(times)), complex)
    for seen in dipoles.T:
        lowered = np.einsum("wamn,m->wan", states.reshape(len(states), -1, sites, sites), seen)
        for row, hierarchy in enumerate(lowered):
            emitted = evolve(equations.optical, hierarchy, times)[:, :sites] * seen / 3
            emission[:, row] += [emitted[:, list(region)].sum(axis=1) for region in request.regions]
    return emission
