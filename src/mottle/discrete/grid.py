"""Where the cells are, for the axes of figures and the separations between them."""

from mottle.discrete.evaluate import evaluate
from mottle.discrete.system import System
from mottle.language.tree import TIME


def spacings(system: System, time: float = 0.0) -> list[float]:
    return [float(step) for step in evaluate(system.spacing, system.inputs, {TIME: time})] or [1.0]


def span(system: System, axis: int) -> tuple[float, float, str]:
    """The two ends of an axis at the start, and its name."""
    if system.model.space.network:
        return -0.5, system.shape[0] - 0.5, "node"
    centres, half = evaluate([system.positions[axis]], system.inputs, {TIME: 0.0})[0], spacings(system)[axis] / 2
    return float(centres.min() - half), float(centres.max() + half), system.model.space.labels[axis]


def node_names(system: System) -> list[str]:
    """Those of a network that is small enough to label."""
    network = system.model.space.network
    return [name[:14] for name in network.nodes] if network and len(network.nodes) <= 20 else []
