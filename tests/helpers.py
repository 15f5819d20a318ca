"""Short ways to write a model, and to call the command line, in tests."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import mottle
from mottle.cli.main import main

FIXTURES = Path(__file__).parent / "fixtures"
DOCS = Path(__file__).parent.parent / "docs"


def model(equations, initial=None, *, parameters=None, events=None, measures=None, run=None, **space):
    """A model from its equations. Other keywords are the keys of [space]."""
    lines = [f"equations = '''\n{equations}\n'''"]
    tables = {"parameters": parameters, "space": space, "initial": initial or {}, "measures": measures, "run": run}
    tables = [(f"[{title}]", table) for title, table in tables.items() if table or title == "initial"]
    for title, table in tables + [("[[events]]", event) for event in events or ()]:
        lines += [
            title,
            *(f"{json.dumps(key, ensure_ascii=False)} = {toml_value(value)}" for key, value in table.items()),
        ]
    return mottle.loads("\n".join(lines))


def toml_value(value):
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml_value(inner)}" for key, inner in value.items()) + "}"
    return json.dumps(value.tolist() if hasattr(value, "tolist") else value, ensure_ascii=False)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def command(capsys, *arguments):
    """Run `mottle ...` in this process. Pass pytest's `capsys`."""
    capsys.readouterr()
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return Outcome(stop.code or 0, *capsys.readouterr())
    raise AssertionError("the command line always exits")


def last(model, name="u", **options):
    """A field at the end of a run."""
    return mottle.run(model, **options).data[name].values[-1]


def value_of(expression, initial=None, *, equations="", **settings):
    """An expression at the initial state, as the compiled kernels give it."""
    still = "\n".join(f"d{name}/dt = 0" for name in initial or ["u"])
    built = model(f"{still}\n{equations}\nanswer = {expression}", run={"until": 0, "save": ["answer"]}, **settings)
    return last(built.set({f"initial.{name}": value for name, value in (initial or {}).items()}), "answer")


def order_of(errors):
    """The order of convergence, from the errors at two resolutions, the second twice as fine."""
    return math.log2(errors[0] / errors[1])


def errors_against(exact, equations, grids, *, until, dt, norm="highest", **settings):
    """The error of `u` at the end on each grid, by rk4 from an exact solution that the equations may call `exact`."""
    measures, run = {"error": f"{norm}(abs(u - exact))"}, {"until": until, "dt": dt, "frames": 2}
    texts = f"exact = {exact}\n{equations}"
    models = (model(texts, {"u": "exact"}, measures=measures, run=run, cells=cells, **settings) for cells in grids)
    return [mottle.run(built).measures["error"] for built in models]
