"""The time to read and lower a network of reactions, against its length. Run: python benchmarks/long_models.py"""

import random
import time

import mottle
from mottle.discrete.assembly import discretise

SIZES = [(50, 150), (200, 600), (200, 2000), (800, 8000)]  # species and reactions


def network(species, reactions, named, seed=0):
    """The text of a model with random reactions A + B → C, by mass action. If `named`, each flux has its own line."""
    draw = random.Random(seed)
    fluxes, terms = [], [[] for _ in range(species)]
    for n in range(reactions):
        first, second, product = draw.sample(range(species), 3)
        flux = f"k{n}*s{first}*s{second}"
        fluxes.append(f"v{n} = {flux}")
        for sign, changed in zip("--+", (first, second, product), strict=True):
            terms[changed].append(f"{sign} {f'v{n}' if named else flux}")
    rates = [f"ds{n}/dt = 0 {' '.join(terms[n])}" for n in range(species)]
    lines = ['equations = """', *(fluxes if named else []), *rates, '"""', "[parameters]"]
    lines += [f"k{n} = {draw.random()}" for n in range(reactions)]
    lines += ["[initial]", *(f"s{n} = {draw.random()}" for n in range(species))]
    return "\n".join(lines)


def timed(work, *arguments):
    started = time.process_time()
    return work(*arguments), time.process_time() - started


if __name__ == "__main__":
    discretise(mottle.loads(network(3, 1, named=False)))
    print("| Species, reactions | Fluxes | Read, s | Lower, s | µs a reaction |\n|---|---|--:|--:|--:|")
    for species, reactions in SIZES:
        for named in (False, True):
            model, reading = timed(mottle.loads, network(species, reactions, named))
            _, lowering = timed(discretise, model)
            times = f"{reading:.2f} | {lowering:.2f} | {1e6 * (reading + lowering) / reactions:.0f}"
            print(f"| {species}, {reactions:,} | {'named' if named else 'written out'} | {times} |", flush=True)
