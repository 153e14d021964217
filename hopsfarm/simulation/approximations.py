"""Every approximation that a run's settings make, beside those that its probes measure."""

from hopsfarm.job.spec import Job
from hopsfarm.simulation.settings import Settings


def approximations(job: Job, settings: Settings) -> dict[str, float | None]:
    """With an estimate of its size on this job, where there is one."""
    paths, hybrid, hierarchy, maps = settings.paths, settings.hybrid, settings.hierarchy, settings.maps
    contours, fits = paths.contours if paths else (), (*settings.baths, *(maps.baths if maps else ()))
    halos = [part.decomposition for part in (hybrid, hierarchy) if part and job.has_bra]
    halos = [clusters for clusters in halos if clusters.bra == "halo"]
    ends = [(c.points, n) for c in contours for n in c.signals] + [
        (p, n) for n, p in settings.lasting.items()
    ]
    ends += [(hybrid.points, "fluorescence")] if hybrid else []
    made = {
        "the step": True,
        "the early end of a response": any(points < settings.windows[name].points for points, name in ends),
        "the estimate of the partition function": any(contour.is_steady for contour in contours),
        "the halo of the paths": paths and paths.halo,
        "the weakest couplings": settings.smallest_coupling or paths and paths.smallest_coupling,
        "the basis": any(part and not part.probe for part in (hierarchy, hybrid)) and settings.k_max,
        "the patch": hybrid and hybrid.sites and not hybrid.probe,
        "a slight damping of undamped modes": fits
        and any(getattr(c, "undamped", 0) for k in job.bath.kinds for c in k),
        "the band of the noise": hierarchy,
        "the localisation": settings.localisation,
        "coherent scattering": halos and job.spectra.fluorescence,
        "the window of the maps": maps,
        "the depth of the maps": maps and maps.levels[-1].depth,
    }
    found: dict[str, float | None] = {name: None for name, is_made in made.items() if is_made}
    estimates = {
        "the bath's fit": max((fit.error for fit in fits), default=0),
        "the cut of the bra": max((clusters.misplaced for clusters in halos), default=0),
        "the smoothing": hybrid and hybrid.smoothing and max(hybrid.smoothing.effect, 1e-4),
        "the depth of the maps": maps and maps.bias,
    }
    return found | {name: round(size, 4) for name, size in estimates.items() if size}
