"""Bad input exits 2 with the file, the line and what to do."""

import pytest
from helpers import command, model

import mottle
from mottle.discrete.assembly import discretise
from mottle.stepping.candidates import candidates

GOOD = """name = "Test"

equations = '''
g(w) = w^2
du/dt = D*laplace(u) - a12*g(u)
'''

[parameters]
D = 0.5
a12 = 1

[space]
cells = [4]
size = [4]

[space.boundary]
left = "no-flux"

[initial]
u = 1

[run]
until = 1
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("a12*g", "a13*g", 5, "unknown name 'a13'. Did you mean 'a12'?"),
        ("laplace", "laplacian", 5, "Did you mean 'laplace'?"),
        ("a12*g(u)", "2u", 5, "Did you mean '2*u'?"),
        ("a12*g(u)", "a12 u", 5, "Did you mean 'a12*u'?"),
        ("a12*g(u)", "a12(u)", 5, "write a12*(...)"),
        ("a12*g(u)", "a12*(u", 5, "never closed"),
        ("a12*g(u)", "a12*\n", 5, "stops too early"),
        ("a12*g(u)", "u if u else 0", 5, "where(test, a, b)"),
        ("a12*g(u)", "__import__('os')", 5, "has no meaning"),
        ("a12*g(u)", "a12*g(u, u)", 5, "takes 1 argument, not 2"),
        ("a12*g(u)", "a12*dy(u)", 5, "2 axes"),
        ("a12*g(u)", "a12*y", 5, "has no y"),
        ("a12*g(u)", "a12*couple(u)", 5, "needs a network"),
        ("a12*g(u)", "a12*grad(u)", 5, "vector"),
        ("a12*g(u)", "a12*div(u)", 5, "div takes a vector"),
        ("a12*g(u)", "a12*rand()", 5, "Use noise()"),
        ("a12*g(u)", "a12*noise()^2", 5, "g*noise()"),
        ("a12*g(u)", "a12*u[t-1]", 5, "delay(u, tau)"),
        ("a12*g(u)", "delay(u, -a12)", 5, "0 or more"),
        ("a12*g(u)", "delay(a12, u)", 5, "same at all times"),
        ("a12*g(u)", "delay(u, a12, 2.5)", 5, "whole number"),
        ("a12*g(u)", "a12*sofar(u)", 5, "belongs in [measures]"),
        ("a12*g(u)", "a12*at(u, 4)", 5, "from 0 to 3"),
        ("a12*g(u)", "a12*shift(u, 1e9)", 5, "from -16 to 16"),
        ("a12*g(u)", "a12*convolve(u, g)", 4, "does not fall off"),
        ("g(w) = w^2", "du/dt = 0", 5, "'u' is defined twice"),
        ("g(w) = w^2", "g(w) = a*w\na = b\nb = a", 5, "circular definition"),
        ("g(w) = w^2", "g(w) = g(w)", 4, "circular definition"),
        ("g(w) = w^2", "q[t+1] = q", 5, "never both"),
        ("g(w) = w^2", "g(w) = w\nt = 2", 5, "reserved"),
        ("g(w) = w^2", "g(w) = w\n + w", 5, "brackets"),
        ("D = 0.5", "D = [1, 2, 3]", 9, "has 3 values, but the space has 4 cells"),
        ("D = 0.5", 'D = "2*u"', 9, "cannot use a species"),
        ("D = 0.5", 'D = "log(x - 2)"', 9, "not a finite number at x = 0.5"),
        ("D = 0.5", "D = true", 9, "must be a number"),
        ("D = 0.5", "D = nan", 9, "finite"),
        ("D = 0.5", "D = .5", 9, "as in 0.5"),
        ("D = 0.5", "D = { valu = 1 }", 9, "Did you mean 'value'?"),
        ("D = 0.5", 'D = { value = 1, column = "K" }', 9, "only to a CSV file"),
        ("D = 0.5", 'D = { file = "nothing.csv" }', 9, "there is no file"),
        ("D = 0.5", "D = 0.5\nu = 1", 10, "already a species"),
        ("cells", "cell", 13, "Did you mean 'cells'?"),
        ("cells = [4]", "cells = 4", 13, "must be a list"),
        ("cells = [4]", "cells = [0]", 13, "greater than 0"),
        ("cells = [4]", "cells = [100000, 100000, 100000]", 13, "GiB of memory"),
        ("size = [4]", "size = [4, 4]", 14, "one for each axis"),
        ("size = [4]", 'size = ["-D"]', 14, "must be positive"),
        ("size = [4]", 'size = ["x"]', 14, "circular"),
        ("size = [4]", 'size = [4]\nmask = "x > t"', 15, "cannot use t"),
        ("size = [4]", 'size = [4]\nmask = "x > 9"', 15, "leaves no cell"),
        ("left", "lft", 17, "Did you mean 'left'?"),
        ("left", "top", 17, "no side 'top'"),
        ("left", "u.rigth", 17, "Did you mean 'right'?"),
        ('"no-flux"', '"noflux"', 17, "Did you mean 'no-flux'?"),
        ('"no-flux"', "{ valeu = 1 }", 17, "Did you mean 'value'?"),
        ('"no-flux"', '"periodic"', 17, "'left' is periodic, but 'right' is not"),
        ('left = "no-flux"', 'all = "periodic"\nu.right = "absorbing"', 18, "periodic for u"),
        ("u = 1", "U = 1", 20, "Did you mean 'u'?"),
        ("u = 1", 'u = "u + 1"', 20, "circular definition"),
        ("u = 1", "u = 1\nu = 2", 21, "given twice"),
        ("u = 1", "u = 2*x", 20, "in straight quotes"),
        ("[run]", "[runs]", 22, "Did you mean 'run'?"),
        ("until = 1", "untill = 1", 23, "Did you mean 'until'?"),
        ("until = 1", 'method = "eular"', 23, "Did you mean 'euler'?"),
        ("until = 1", 'method = "euler"', 23, "as dt"),
        ("until = 1", 'method = "euler"\ndt = 1.01', 24, "The largest safe step is dt = 1."),
        ("until = 1", "dt = 1.5", 23, "The largest safe step is dt = 1.392."),
        ("until = 1", 'save = ["w"]', 23, "not a named expression"),
        ("until = 1", '[measures]\nm = "u"', 24, "Use total"),
        (
            "until = 1",
            '[[events]]\nat = 1\nset = { u = 0 }\n[[events]]\nat = 1\nset = { w = "u" }',
            28,
            "not a species",
        ),
        ("until = 1", "[[events]]\nevery = 0\nset = { u = 0 }", 24, "must be positive"),
    ],
)
def test_a_mistake_is_told_at_its_line(tmp_path, capsys, old, new, line, words):
    path = tmp_path / "m.toml"
    path.write_text(GOOD.replace(old, new, 1))
    outcome = command(capsys, "run", path, "--json")
    assert (outcome.code, outcome.out) == (2, "")
    assert f"{path}:{line}: " in outcome.err
    assert words in outcome.err


def test_the_spot_is_underlined():
    with pytest.raises(mottle.ModelError) as caught:
        mottle.loads(GOOD.replace("a12*g", "a13*g"))
    assert str(caught.value).split("\n")[1:] == ["    du/dt = D*laplace(u) - a13*g(u)", " " * 27 + "^^^"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("a13=1", "Did you mean 'a12'?"),
        ("u=1", "Did you mean 'initial.u'?"),
        ("dt=1", "Did you mean 'run.dt'?"),
        ("spce.cells=[3]", "Did you mean 'space'?"),
        ("space.cels=[3]", "Did you mean 'cells'?"),
        ("parameters.Dx=1", "Did you mean 'D'?"),
        ("D=fast", "unknown name 'fast'"),
        ("D", "NAME=VALUE"),
    ],
)
def test_a_bad_change_is_refused(tmp_path, capsys, change, words):
    (tmp_path / "m.toml").write_text(GOOD)
    outcome = command(capsys, "run", tmp_path / "m.toml", "--set", change)
    assert outcome.code == 2
    assert words in outcome.err


def test_an_unused_parameter_draws_a_warning():
    with pytest.warns(mottle.ModelWarning, match="<model>:11: the parameter 'spare' is never used"):
        mottle.loads(GOOD.replace("a12 = 1", 'a12 = 1\nspare = "2*D"'))


@pytest.mark.parametrize(
    ("equations", "space", "limit"),
    [
        ("du/dt = 2*laplace(u)", {"cells": [9, 9], "size": [9, 4.5]}, "0.05"),
        ("du/dt = laplace(u)", {"cells": [9, 1]}, "0.5"),
        ("du/dt = -laplace(laplace(u))", {"cells": [9]}, "0.125"),
        ("du/dt = div((1 + u)*grad(u))", {"cells": [9]}, "0.25"),
        ("du/dt = laplace(v)*4 + laplace(u)*5\ndv/dt = laplace(u)*4 + laplace(v)*5", {"cells": [9]}, "0.05555"),
        ("du/dt = laplace(u)", {"matrix": [[0, 2], [2, 0]]}, "0.5"),
    ],
)
def test_the_diffusion_limit_is_the_classical_one(equations, space, limit):
    built = model(equations, {"u": 1}, run={"method": "euler", "dt": 0.9, "until": 2}, **space)
    with pytest.raises(mottle.ModelError, match=f"largest safe step is dt = {limit}\\. "):
        mottle.run(built)
    assert mottle.run(built.set({"run.dt": float(limit)})).final["u"].max == 1


@pytest.mark.parametrize("run", [{"method": "euler", "dt": 0.001}, {}, {"method": "chebyshev"}, {"method": "implicit"}])
def test_a_blow_up_names_species_time_and_place_and_keeps_frames(run):
    built = model("dcalm/dt = -calm\ndu/dt = u^2", {"u": "x == 2.5"}, run={"until": 2, **run}, cells=[4], size=[4])
    with pytest.raises(
        mottle.SolverError, match=r"'u' blew up at t = (1|0\.9999)[.\d]* at x = 2.5 \(cell \[2\]\)"
    ) as stop:
        mottle.run(built)
    assert 0.97 < stop.value.partial.time < 1.03


@pytest.mark.parametrize("run", [{"method": "euler", "dt": 0.1}, {}, {"method": "implicit"}])
def test_a_root_of_a_negative_number_is_named_as_the_likely_cause(run):
    with pytest.raises(mottle.SolverError, match="'u' blew up .* negative number"):
        mottle.run(model("dv/dt = -1\ndu/dt = max(sqrt(v), 0)", {"v": 1}, run=run))


def test_a_run_that_would_never_end_is_stopped():
    with pytest.raises(mottle.SolverError, match="would never end"):
        mottle.run(model("du/dt = -sign(u)", {"u": 1}, run={"method": "adaptive"}))


@pytest.mark.parametrize(
    ("equations", "space", "limit"),
    [
        ("du/dt = (1 + t + 9*patch*delay(u, 1))*laplace(u)", {}, "0.025"),
        ("du/dt = (1 + 9*patch)*laplace(u) + laplace(v)\ndv/dt = laplace(v) + 10*patch*laplace(u)", {}, "0.02272"),
        ("du/dt = (1 + mean(u))*laplace(u)", {"mask": "j < 99"}, "0.125"),
        ("du/dt = laplace(u)", {"mask": "j == 7"}, "0.5"),
    ],
)
@pytest.mark.parametrize("work_in_numpy", [0, 1e9])
def test_the_diffusion_limit_is_that_of_the_worst_cell(monkeypatch, equations, space, limit, work_in_numpy):
    monkeypatch.setattr("mottle.stepping.stability._MOST_WORK_IN_NUMPY", work_in_numpy)
    parameters = {"patch": "i == 283 and j == 77"} if "patch" in equations else None
    run = {"method": "euler", "dt": 1.01 * float(limit)}
    built = model(equations, {"u": 1}, parameters=parameters, run=run, cells=[300, 200], **space)
    with pytest.raises(mottle.ModelError, match=f"largest safe step is dt = {limit}\\. "):
        mottle.run(built)
    candidates(discretise(built.set({"run.dt": float(limit)})))
