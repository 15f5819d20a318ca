"""States that are the same everywhere: the kinetics without space, and the growth of small waves on them.

- `kinetics`: the model's equations for flat fields. `invariants` finds their conserved totals and signs,
  from the random states of `landmarks`, which also gives each species a unit of its own. `term_sizes` bounds
  their rounding.
- `states`: the search for every uniform state, by `multistart`. `families` tells isolated states from lines of them.
- `dispersion`: the growth rate of a wave on one state. `stability` classifies the state by the uniform mode.
- `scan`: the fastest wave and the band that grows. `modes` lists the waves that fit the model's own domain.
- `instability`: all of these in turn, as Turing's analysis of a model.
"""
