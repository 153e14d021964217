"""The settings of the paths, in words."""

from hopsfarm.contour.kernels import PATHS
from hopsfarm.contour.settings import PathSettings
from hopsfarm.job.spec import Job
from hopsfarm.scales.times import Window


def describe(job: Job, settings: PathSettings, windows: dict[str, Window]) -> list[str]:
    lines = []
    for contour in settings.contours:
        tuning = contour.tuning
        parts = [
            f"{tuning.draws * tuning.variants * PATHS:,} a trajectory, in steps of {contour.step:.3g} fs"
        ]
        if contour.is_steady:
            parts.append(f"{contour.slices} slices of imaginary time")
        if contour.points < max(windows[name].points for name in contour.signals):
            parts.append(
                f"they end at {contour.spacing * (contour.points - 1):.4g} fs, where the response has died"
            )
        when = "" if contour.wait is None else f" at t2 = {contour.wait:g} fs"
        lines.append(f"paths of {', '.join(contour.signals)}{when}: {'; '.join(parts)}")
    lines.append("the paths' steps aim at a bias under 0.3%, which `hopsfarm converge` measures")
    if halo := settings.halo:
        kets = "the job's ket clusters" if job.sampling.ket else f"clusters of up to {halo.tile} sites"
        lines.append(f"paths start in {kets}, and go on in a halo around each, with a bias under 0.2%")
    if settings.smallest_coupling:
        lines.append(f"paths drop couplings below {settings.smallest_coupling:.2g} cm⁻¹, a bias under 0.2%")
    return lines
