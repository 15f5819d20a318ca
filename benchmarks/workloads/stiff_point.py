"""Stiff models without space, to a relative tolerance of 1e-6, with every species read at 101 even times.

The three small ones are from the Test Set for IVP Solvers (Mazzia and Magherini). A network is drawn at random.
"""

import numpy as np

SMALL = {
    "Robertson": (
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        [1, 0, 0],
        1e5,
    ),
    "Oregonator": (
        {"a": "77.27*(b + a*(1 - 8.375e-6*a - b))", "b": "(c - (1 + a)*b)/77.27", "c": "0.161*(a - c)"},
        [1, 2, 3],
        360,
    ),
    "van der Pol": ({"a": "b", "b": "1000*(1 - a^2)*b - a"}, [2, 0], 3000),
}


def network(species):
    """Rates, start and end of a mass-action network, with four reactions a species and constants over seven decades.

    Each reversible pair is a conversion or an exchange A + B = C + D, so the total is conserved.
    """
    random = np.random.default_rng(species)
    terms = [[] for _ in range(species)]
    for first in [*range(species)] * 2:
        others = random.choice(np.delete(np.arange(species), first), random.choice([1, 3]), replace=False)
        left, right = np.split(np.array([first, *others]), 2)
        speed = 10 ** random.uniform(-2, 5)
        for used, made in ((left, right), (right, left)):
            flux = "*".join([f"{speed * 10 ** random.uniform(-0.5, 0.5):.4g}", *(f"s{n}" for n in used)])
            for sign, members in (("-", used), ("+", made)):
                for n in members:
                    terms[n].append(f"{sign} {flux}")
    rates = {f"s{n}": " ".join(["0", *own]) for n, own in enumerate(terms)}
    return rates, (random.random(species) * (random.random(species) < 0.5)).round(3).tolist(), 100


def problem(name):
    return SMALL[name] if name in SMALL else network(int(name))


def model_text(name, **run):
    rates, start, until = problem(name)
    equations = "\n".join(f"d{species}/dt = {rate}" for species, rate in rates.items())
    initial = "\n".join(f"{species} = {value}" for species, value in zip(rates, start, strict=True))
    settings = "\n".join(f"{key} = {value!r}" for key, value in {"until": until, **run}.items())
    return f'equations = """\n{equations}\n"""\n[initial]\n{initial}\n[run]\n{settings}'


def in_mottle(name, repeats=1, **run):
    import mottle

    model = mottle.loads(model_text(name, **run))

    def simulate():
        for _ in range(repeats):
            result = mottle.run(model)
        return lambda: np.array([result.data[species] for species in model.species])

    return simulate


def in_libroadrunner(name, repeats=1):
    import antimony
    import roadrunner

    rates, start, until = problem(name)
    lines = (f"{species}' = {rate}; {species} = {value}" for (species, rate), value in zip(rates.items(), start))  # noqa: B905
    antimony.loadAntimonyString("\n".join(lines))
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-6, 1e-12
    runner.integrator.maximum_num_steps = 10**6

    def simulate():
        for _ in range(repeats):
            runner.reset()
            frames = runner.simulate(0, until, 101, list(rates))
        return lambda: np.array(frames).T

    return simulate
