"""Long models: the time to read and lower them, and to their first result. Run: python benchmarks/long_models.py"""

import random
import subprocess
import sys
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


def community(species, diffusing):
    """The text of a model of competitors. Each either diffuses and meets the next, or is at a point and meets all."""
    names = [f"u{n}" for n in range(species)]
    lines = [] if diffusing else [f"N = ({' + '.join(names)})/{species}"]
    for n, name in enumerate(names):
        moving, rival = (f"{0.1 + n / 1000}*laplace({name})", names[n - 1]) if diffusing else ("0", "N")
        lines.append(f"d{name}/dt = {moving} + {name}*({1 + n / 1000} - {name} - {0.5 + n / 1000}*{rival})")
    space = "space.cells = [64, 64]" if diffusing else ""
    starts = [f'initial.{name} = "rand()"' for name in names]
    return "\n".join(['equations = """', *lines, '"""', space, "run = { until = 1, frames = 2 }", *starts])


def first_result(text):
    """The seconds of a new process that runs this model."""
    started = time.perf_counter()
    script = "import sys, mottle; mottle.run(mottle.loads(sys.stdin.read()))"
    subprocess.run([sys.executable, "-c", script], input=text, text=True, check=True)
    return time.perf_counter() - started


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
    print("\n| 200 species | First result, s |\n|---|--:|")
    for title, diffusing in [("diffusing on 64² cells", True), ("at a point, all interacting", False)]:
        print(f"| {title} | {first_result(community(200, diffusing)):.1f} |", flush=True)
