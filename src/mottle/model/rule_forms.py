"""How a boundary rule is spelt in a model file."""

from mottle.model.toml import Setting

PLAIN = ("no-flux", "periodic", "absorbing", "outflow")
WITH_AMOUNT = ("value", "slope", "inflow", "outside")


def is_rule(entry: Setting) -> bool:
    """Whether an entry is one rule, and not a table of them. A species may itself be called inflow."""
    if not isinstance(entry, dict):
        return True
    amounts = (entry[kind] for kind in WITH_AMOUNT if kind in entry and (kind != "inflow" or entry[kind] not in PLAIN))
    return any(not isinstance(amount, dict) for amount in amounts)
