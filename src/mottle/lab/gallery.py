"""The catalogue by subject, for the lab's gallery and the manual's. `make gallery` draws the pictures of both."""

import tomllib
from pathlib import Path

from mottle.model import catalogue
from mottle.results.answer import Json

COVERS = Path(__file__).with_name("static") / "covers"
_SUBJECTS = {
    "Patterns": "zebrafish zebrafish-thesis growing-skin gray-scott fitzhugh-nagumo keller-segel klausmeier",
    "Epidemics in space": """epidemic epidemic-2d epidemic-relief vector-disease vector-disease-lattice
        vector-disease-delay rabies-lattice sirs-lattice schistosomiasis-lattice metapopulation""",
    "Epidemics in one place": "school-flu seir-seasonal schistosomiasis",
    "Invasion and persistence": """fisher growth-dispersal dispersal-after-growth river-drift salmon predator-prey
        predator-prey-lattice host-parasitoid krill-whale""",
    "Chaos and synchrony": "lorenz monopoly monopoly-control patches patches-delay",
    "Cells and tissues": "spiking-neuron tumour-spheroid",
    "Seasons": "seasonal-predator-prey hill lame",
}


def subjects() -> dict[str, list[str]]:
    placed = {subject: names.split() for subject, names in _SUBJECTS.items()}
    rest = [name for name in catalogue.names() if not any(name in names for names in placed.values())]
    return placed | ({"Other models": rest} if rest else {})


def card(name: str) -> dict[str, Json]:
    text = catalogue.path(name).read_text(encoding="utf-8")
    table = tomllib.loads(text)
    cover = f"covers/{name}.webp" if (COVERS / f"{name}.webp").exists() else None
    return {"origin": name, "name": table["name"], "description": table["description"], "cover": cover, "text": text}
