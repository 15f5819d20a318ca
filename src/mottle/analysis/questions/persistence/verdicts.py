"""What the invasion rates and the runs of a community say of each species, and of them all."""

from functools import cached_property

from mottle.analysis.questions.persistence.answer import RECOVERING
from mottle.analysis.questions.persistence.community import Community, Invasion
from mottle.analysis.questions.persistence.permanence import displaced_in_a_ring
from mottle.discrete import variants
from mottle.errors import listing
from mottle.numerics.spectrum import stability


class Verdicts:
    """The verdicts on a community. Each makes only the runs that it needs."""

    def __init__(self, community: Community) -> None:
        self._community = community
        self._species = community.system.model.species

    def of(self, name: str) -> str:
        """The answer's word for a species."""
        verdict, invasion = self._when_rare(name), self._community.invasion(name)
        is_established = verdict == "excluded" and invasion and self._community.survives(name, invasion)
        return "established" if is_established else verdict

    @property
    def persistent(self) -> bool | None:
        """Whether every species recovers when rare; None if that hangs on one that has no rate.

        One that fails settles it. The last are tried first, as those that live on others are usually written last.
        """
        fails = (self._when_rare(name) not in (*RECOVERING, "undefined") for name in reversed(self._species))
        if any(fails) or self._ring:
            return False
        return None if "undefined" in map(self._when_rare, self._species) else True

    @property
    def mutual_invasions(self) -> list[Invasion]:
        """One for each group whose members all feed one another."""
        community = self._community
        by_group = {each.group: each for each in community.invasions.values()}
        return [each for group, each in by_group.items() if community.siphons.is_mutual(group)]

    def floors(self) -> tuple[dict[str, float | None], list[str]]:
        """The floor of each species, and a note if the run is drawn into a ring.

        The floor is then 0 for the members of the ring, and unknown for the species that they act on.
        """
        community = self._community
        floor, _ = community.floor
        lost = {name for name in self._species if community.has_lost(name) and self._when_rare(name) == "invades"}
        if not (lost and lost & self._ring):
            return floor, []
        ring = self._ring
        acted_on = [name for name in floor if ring & variants.only(community.system, [name]).rates.keys()]
        floor = floor | dict.fromkeys(acted_on) | dict.fromkeys(ring & floor.keys(), 0.0)
        note = f"From [initial], {listing(name for name in floor if name in ring)} fall ever closer to 0 in turn."
        if unknown := [name for name, value in floor.items() if value is None]:
            note += f" Each round takes longer than the last, so the floor of {listing(unknown)} is unknown."
        return floor, [note]

    @cached_property
    def _ring(self) -> set[str]:
        """The species that displace one another in turn."""
        invading = [each for each in self.mutual_invasions if stability(each.rate.value, each.rate.error) == "unstable"]
        return displaced_in_a_ring(invading)

    def _when_rare(self, name: str) -> str:
        """The word for a species, but for whether it survives once established. One with no invasion cannot be rare."""
        community = self._community
        if invasion := community.invasion(name):
            its_absence = stability(invasion.rate.value, invasion.rate.error)
            return {"stable": "excluded", "neutral": "neutral", "unstable": "invades"}[its_absence]
        if community.dependants(name):
            return "undefined"
        if not community.siphons.of(name):
            return "inflow"
        floor, _ = community.floor
        if floor[name] == 0:
            return "neutral"
        return "conserved" if community.siphons.is_in_a_total(name) else "inflow"
