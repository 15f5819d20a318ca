"""Why a stable uniform state has no Turing instability, where there is a classical reason.

Two species that only diffuse need an activator, which raises its own growth, and an inhibitor that diffuses enough
faster than it does (Murray, Mathematical Biology II, chapter 2).
"""

import math

import numpy as np

from mottle.analysis.dynamics.homogeneous.scan import DispersionScan
from mottle.numerics.arrays import Array

_EQUAL_DIFFUSION = 1e-9  # coefficients that differ by a smaller share are the same
_PLAIN_DIFFUSION = 1e-7  # the share within which the effect of space must be that of diffusion alone
_ROUNDING = 1e-12  # a result below this share of the terms that make it is 0


def why_stable(scan: DispersionScan) -> str:
    """A clause that says why no wave grows on this state."""
    if not scan.relation.linearisation.symbols:
        return "nothing moves from place to place"
    diffusion = _diffusion_coefficients(scan)
    if diffusion is not None and np.allclose(diffusion, diffusion[0], rtol=_EQUAL_DIFFUSION, atol=0):
        alike = "one species that only diffuses" if len(diffusion) == 1 else "diffusion at equal rates"
        return f"{alike} damps every wave"
    if diffusion is None or len(diffusion) != 2:
        return "no wave grows"
    roles = _activator_and_inhibitor(scan)
    if roles is None:
        return "neither species raises its own growth, so there is no activator"
    needed = critical_ratio(scan)
    if needed is None:
        return "no wave grows"
    activator, inhibitor = roles
    names = scan.relation.names
    return (
        f"{names[inhibitor]} must diffuse over {needed:.6g} times as fast as the activator "
        f"{names[activator]}, and the ratio is {diffusion[inhibitor] / diffusion[activator]:.6g}"
    )


def critical_ratio(scan: DispersionScan) -> float | None:
    """The ratio of the inhibitor's diffusion to the activator's at which waves start to grow.

    It is the larger root d of (d a + b)² = 4 d det J, where a and b are the activator's and the inhibitor's entries on
    the diagonal of the Jacobian J. It is None unless the model is such a pair of species, which only diffuse.
    """
    diffusion = _diffusion_coefficients(scan)
    if diffusion is None or len(diffusion) != 2:
        return None
    roles = _activator_and_inhibitor(scan)
    if roles is None:
        return None
    activator, inhibitor = roles
    jacobian = _jacobian(scan)
    a = jacobian[activator, activator]
    b = jacobian[inhibitor, inhibitor]
    determinant = np.linalg.det(jacobian)
    if abs(determinant) < _ROUNDING * abs(a * b):
        determinant = 0.0
    if not diffusion[activator] or determinant < 0 or b >= 0:
        return None
    return float((math.sqrt(determinant) + math.sqrt(determinant - a * b)) / a) ** 2


def _jacobian(scan: DispersionScan) -> Array:
    return scan.relation.matrices()[0.0].real


def _activator_and_inhibitor(scan: DispersionScan) -> tuple[int, int] | None:
    """Which of two species is which; None if neither raises its own growth."""
    self_effects = _jacobian(scan).diagonal()
    activator = int(self_effects.argmax())
    return (activator, 1 - activator) if self_effects[activator] > scan.rate_error else None


def _diffusion_coefficients(scan: DispersionScan) -> Array | None:
    """Each species' coefficient of diffusion; None unless this is a flow with no delay and no other transport.

    The test is that at two unrelated wavenumbers, space adds the same diagonal matrix times the Laplacian's symbol.
    """
    relation = scan.relation
    on_cells = scan.nyquist is not None
    k = scan.cell_wavenumber * np.array([1.0, 0.37])
    with_waves = relation.balanced_matrices(relation.along(k))
    has_delay = len(with_waves) > 1
    if relation.discrete or has_delay or not (scan.isotropic or on_cells):
        return None
    damping = 2 - 2 * np.cos(k) if on_cells else k * k
    effects = (relation.balanced_matrices()[0.0] - with_waves[0.0]) / damping[:, None, None]
    diffusion = effects[0].real.diagonal()
    is_plain = all(
        np.allclose(effect, np.diag(diffusion), rtol=_PLAIN_DIFFUSION, atol=_ROUNDING * np.abs(effect).max())
        for effect in effects
    )
    return diffusion if is_plain and diffusion.min() >= 0 and diffusion.any() else None
