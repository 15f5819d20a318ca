"""Why a stable uniform state has no Turing instability, where there is a classical reason."""

import math

import numpy as np

from mottle.analysis.dynamics.homogeneous.peak import Survey
from mottle.numerics.arrays import Array


def why_stable(survey: Survey) -> str:
    relation = survey.relation
    if not relation.linear.symbols:
        return "nothing moves from place to place"
    diffusion = _diffusion(survey)
    if diffusion is not None and np.allclose(diffusion, diffusion[0], rtol=1e-9, atol=0):
        alike = "one species that only diffuses" if len(diffusion) == 1 else "diffusion at equal rates"
        return f"{alike} damps every wave"
    if diffusion is None or len(diffusion) != 2:
        return "no wave grows"
    if (roles := _roles(survey)) is None:
        return "neither species raises its own growth, so there is no activator"
    (activator, inhibitor), needed = roles, critical_ratio(survey)
    if needed is None:
        return "no wave grows"
    return (
        f"{relation.names[inhibitor]} must diffuse over {needed:.6g} times as fast as the activator "
        f"{relation.names[activator]}, and the ratio is {diffusion[inhibitor] / diffusion[activator]:.6g}"
    )


def critical_ratio(survey: Survey) -> float | None:
    """For two species that only diffuse: the ratio of the inhibitor's diffusion to the activator's at the onset."""
    diffusion = _diffusion(survey)
    if diffusion is None or len(diffusion) != 2 or (roles := _roles(survey)) is None or not diffusion[roles[0]]:
        return None
    jacobian = survey.relation.matrices()[0.0].real
    determinant, (gain, loss) = np.linalg.det(jacobian), jacobian.diagonal()[list(roles)]
    determinant = 0.0 if abs(determinant) < 1e-12 * abs(gain * loss) else determinant
    if determinant < 0 or loss >= 0:
        return None
    return float((math.sqrt(determinant) + math.sqrt(determinant - gain * loss)) / gain) ** 2


def _roles(survey: Survey) -> tuple[int, int] | None:
    own = survey.relation.matrices()[0.0].real.diagonal()
    return (int(own.argmax()), 1 - int(own.argmax())) if own.max() > survey.rounding else None


def _diffusion(survey: Survey) -> Array | None:
    """Each species' coefficient, if in this flow space enters only as plain diffusion, without delay."""
    relation, k = survey.relation, survey.finest * np.array([1.0, 0.37])
    waves, flat = relation.matrices(relation.along(k)), relation.matrices()
    if relation.discrete or len(waves) > 1 or not (survey.isotropic or survey.zone is not None):
        return None
    squares = k * k if survey.zone is None else 2 - 2 * np.cos(k)
    near, far = (flat[0.0] - waves[0.0]) / squares[:, None, None]
    diffusion = near.real.diagonal()
    plain = all(np.allclose(m, np.diag(diffusion), rtol=1e-7, atol=1e-12 * np.abs(m).max()) for m in (near, far))
    return diffusion if plain and diffusion.min() >= 0 and diffusion.any() else None
