"""What the JSON keys of each question's answer mean, for comparing two answers. The registry hands this to studies.

A key that is not described is compared with its own size, so a new question needs no entry here. In a pattern of keys,
`*` stands for any one name or index, and a pattern also covers the keys inside those that it names. A formula is
written as for `--show`. There `*` is what it stood for in the pattern, if it follows a dot or a bracket, and
`slow_rate` is a rate that is slow beside the model's own.

Like the registry, this module imports no numerical library.
"""

from typing import NamedTuple


class Quantity(NamedTuple):
    """Some numbers of an answer."""

    keys: str
    of_species: bool = False  # it is an amount of the species that its last `*` names, or else of the key `species`
    least: str | None = None  # a formula for its natural size when it is near 0
    error: str | None = None  # a formula for the error that the question states for it
    sampled: bool = False  # that error is a standard error, so the number scatters by as much from run to run
    solved_to: float | None = None  # without a stated error: the share of its size to which the question solves for it
    critical: float | None = None  # a verdict turns when it passes this value, which `threshold` therefore seeks
    period: float | None = None  # it is an angle, which repeats after so much
    is_complex: bool = False  # it is the two parts of a complex number
    is_firing: bool = False  # it is a time at which the event `*` acted


class KeyGuide(NamedTuple):
    """The keys of one question. The first of the `quantities` whose pattern fits a key describes it."""

    quantities: tuple[Quantity, ...] = ()
    left_out: tuple[str, ...] = ()  # bookkeeping and options, beyond those that `studies/keys.py` knows
    of_cells: tuple[str, ...] = ()  # these count cells, so they mean nothing in a continuum
    open_lists: tuple[str, ...] = ()  # the question chooses how many entries to give, so their number is no verdict
    # The keyword that takes more samples, and the key that says how many were taken.
    sampling: tuple[str, str] | None = None


_NEWTON = 1e-8  # Newton's method and the eigenvalue solvers go on to rounding; this allows for poor conditioning
_SEARCH = 1e-5  # a peak is flat, so its place is known to the root of the precision of its height
_SHOOTING = 1e-5  # an orbit is integrated at a tolerance of 1e-8 or less, over many steps
_RATE = "slow_rate"

RUN = KeyGuide(
    quantities=(
        Quantity("final.*", of_species=True),
        Quantity("events[*].first", is_firing=True),
        Quantity("events[*].last", is_firing=True),
    ),
    of_cells=("events[*].count",),
)
EQUILIBRIA = KeyGuide(
    quantities=(
        Quantity("states[*].values.*", of_species=True, solved_to=_NEWTON),
        Quantity("states[*].changes_at.*", of_species=True, solved_to=_NEWTON),
        Quantity("states[*].eigenvalues[*]", least=_RATE, solved_to=_NEWTON, is_complex=True),
        Quantity("states[*].growth_rate", least=_RATE, solved_to=_NEWTON, critical=0),
        Quantity("conserved", solved_to=_NEWTON),
    ),
    open_lists=("states[*].eigenvalues",),
)
STEADY = KeyGuide(
    quantities=(
        Quantity("final.*", of_species=True, solved_to=_NEWTON),
        Quantity("leading", least=_RATE, solved_to=_NEWTON, is_complex=True),
        Quantity("eigenvalues[*]", least=_RATE, solved_to=_NEWTON, is_complex=True),
        Quantity("growth_rate", least=_RATE, solved_to=_NEWTON, critical=0),
    ),
    left_out=("start",),
    open_lists=("eigenvalues",),
)
TURING = KeyGuide(
    quantities=(
        Quantity("state.*", of_species=True, solved_to=_NEWTON),
        Quantity("growth_rate", least=_RATE, solved_to=_NEWTON, critical=0),
        Quantity("direction", least="1", solved_to=_SEARCH),
        Quantity("*", solved_to=_SEARCH),
    ),
    left_out=("modes",),
)
PATTERN = KeyGuide(
    quantities=(
        Quantity("final", of_species=True),
        Quantity("contrast", least="0.01"),  # under this, a field is called uniform
        Quantity("orientation", least="90", period=180),
    ),
    left_out=("change",),
)
FRONT = KeyGuide(
    quantities=(
        Quantity("speed", least="width*slow_rate", error="error"),
        Quantity("predicted", least="width*slow_rate", solved_to=_SEARCH),
        Quantity("ahead.*", of_species=True, solved_to=_NEWTON),
        Quantity("behind.*", of_species=True),
    ),
)
PERSISTENCE = KeyGuide(
    quantities=(
        Quantity("rates.*", least=_RATE, error="errors.*", critical=0),
        Quantity("floor.*", of_species=True),
    ),
)
R0 = KeyGuide(
    quantities=(
        Quantity("r0", error="error", critical=1),
        Quantity("growth_rate", least=_RATE),
        Quantity("state.*", of_species=True, solved_to=_NEWTON),
    ),
    left_out=("terms",),
)
LYAPUNOV = KeyGuide(
    quantities=(
        Quantity("exponents[*]", least="max(abs(largest), slow_rate)", error="errors[*]", sampled=True),
        Quantity("largest", least=_RATE, error="errors[0]", sampled=True),
        Quantity("entropy", least=_RATE, error="errors[0]*sqrt(positive)", sampled=True),
        Quantity("entropy_per_cell", error="entropy_per_cell*errors[0]*sqrt(positive)/entropy", sampled=True),
        Quantity("local", least=_RATE),
    ),
    left_out=("settled",),
    of_cells=("dimension_per_cell", "entropy_per_cell", "local"),
    open_lists=("exponents",),
    sampling=("until", "time"),
)
SYNC = KeyGuide(
    quantities=(
        Quantity("transverse", least=_RATE, error="transverse_error", sampled=True),
        *(Quantity(share, least="1") for share in ("distance", "correlation", "correlations")),
        *(Quantity(share, least="1") for share in ("all_low", "all_low_if_independent")),
    ),
    left_out=("low", "separations"),
    of_cells=("correlations", "all_low_if_independent"),
    sampling=("until", "time"),
)
# The intervals of `control` hold 95%, and so are four standard errors wide.
CONTROL = KeyGuide(
    quantities=(
        Quantity("success", least="1", error="(success_interval[1] - success_interval[0])/4", sampled=True),
        Quantity("escaped", least="1", error="(escaped_interval[1] - escaped_interval[0])/4", sampled=True),
        Quantity("least_limit", error="(least_limit_interval[1] - least_limit_interval[0])/4", sampled=True),
    ),
    left_out=(
        *("success_interval", "escaped_interval", "least_limit_interval", "scan", "distance"),
        *("limit", "trials", "leader", "gain", "cancel", "within", "until"),
    ),
    sampling=("trials", "trials"),
)
FLOQUET = KeyGuide(
    quantities=(
        Quantity("multipliers[*]", least="1", error="error", is_complex=True),
        Quantity("largest", least="1", error="error", critical=1),
        Quantity("growth_rate", least="1/period", error="error/(largest*period)"),
        Quantity("orbit.*", of_species=True, solved_to=_SHOOTING),
        Quantity("*", solved_to=_SHOOTING),
    ),
    left_out=("state", "trivial"),  # a free cycle may start anywhere
    open_lists=("multipliers",),
)
