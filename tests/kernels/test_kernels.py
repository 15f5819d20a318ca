"""Machine code against the NumPy evaluator, and against itself on more threads."""

import math
import subprocess
import sys

import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import last, model
from hypothesis import given, settings
from hypothesis import strategies as st

import mottle
from mottle.discrete.assembly import discretise
from mottle.discrete.evaluate import evaluate
from mottle.discrete.jacobian import Jacobian
from mottle.discrete.linear import linearised, tangent_name
from mottle.kernels import compiler, fission, jit
from mottle.kernels.layout import Layout
from mottle.kernels.machine import Machine
from mottle.kernels.program import Set
from mottle.language.tree import field, node, scalar
from mottle.stepping.simulation import Simulation

SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]
RULES = st.sampled_from(
    ["no-flux", "absorbing", {"value": "1 + x"}, {"slope": "0.3 - u*v/4"}, {"outside": "K*v"}, {"value": "mean(u)"}]
)
SMOOTH = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}^2))", "sin({})", "tanh({})", "exp(-{}^2)", "atan({})"]
SMOOTH += ["laplace({})", "dx({})", "shift({}, -3)", "mean({})", "total({})", "div(K*grad({}))"]
SMOOTH += ["dxx({})", "edge({}, left)", "erf({})", "log1p({}^2)", "expm1(-{}^2)", "div((2 + sin({}))*grad(u))"]
KINKED = ["min({}, {})", "max({}, {})", "where(u > 0.5, {}, {})", "abs({})", "highest({})", "(1 + abs({}))^0.37"]
KINKED += ["div(grad(u) - u*grad({}))"]


@st.composite
def stencil_models(draw, forms):
    cells = draw(st.lists(st.sampled_from([1, 2, 3, 5, 8, 11, 17, 35]), min_size=1, max_size=3))
    forms = forms + ["dy({})", "shift({}, 1, 2)"] * (len(cells) > 1) + ["dz({})"] * (len(cells) > 2)

    def expression(depth):
        if depth == 0:
            return draw(st.sampled_from(["u", "v", "u", "w", "K", "x", "a", "0.7"]))
        form = draw(st.sampled_from(forms))
        return form.format(*(expression(draw(st.integers(0, depth - 1))) for _ in range(form.count("{}"))))

    def rules():
        table = {}
        for pair in SIDES[: len(cells)]:
            periodic = draw(st.integers(0, 3)) == 0
            table |= {side: "periodic" if periodic else draw(RULES) for side in pair}
        return table

    space = {"cells": cells, "boundary": {"u": rules(), "v": rules(), "w": rules()}}
    space |= {"size": [0.9 * n for n in cells]} if draw(st.booleans()) else {}
    if draw(st.integers(0, 2)) == 0:
        space["mask"] = "rand() < 0.7 or i == 0"
        space["boundary"]["mask"] = draw(RULES)
    equations = f"w = u*v\ndu/dt = {expression(3)} + a*K\ndv/dt = {expression(2)} + laplace(u)"
    return model(equations, {"u": "rand()", "v": "rand()"}, parameters={"a": 1.3, "K": "1 + rand()"}, **space)


def compiled_values(system, roots, state, single=False):
    machine = Machine(Layout.fitting(system.shape, roots, single), system.inputs)
    for name, values in state.items():
        machine[field(name)] = values
    targets = [field(f"result {n}") for n in range(len(roots))]
    machine.run(machine.compile([Set(dict(zip(targets, roots, strict=True)))]))
    return np.array([machine[target] for target in targets])


def numpy_values(system, state):
    values = evaluate(system.rates.values(), system.inputs, system.given(state))
    return np.array([np.broadcast_to(value, system.shape) for value in values])


@settings(max_examples=120)
@given(stencil_models(SMOOTH + KINKED))
def test_compiled_stencils_match_numpy(built):
    system = discretise(built)
    state = {name: system.initial(name) for name in system.rates}
    expected = numpy_values(system, state)
    found = compiled_values(system, list(system.rates.values()), state)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-11 * np.abs(expected).max())


@settings(max_examples=40)
@given(stencil_models(SMOOTH))
def test_jacobian_and_compiled_tangent_match_finite_differences(built):
    system = discretise(built)
    state = {name: system.initial(name) for name in "uv"}
    nudge = dict(zip("uv", np.random.default_rng(1).normal(size=(2, *system.shape)), strict=True))
    above, below = (numpy_values(system, {n: state[n] + h * nudge[n] for n in state}) for h in (1e-7, -1e-7))
    matrix = Jacobian(system.rates.values(), [field(name) for name in state], system.inputs)(system.given(state))
    product = matrix @ np.ravel(list(nudge.values()))
    scale = np.abs(product).max() + np.abs(above).max()
    np.testing.assert_allclose(product, (above - below).ravel() / 2e-7, atol=1e-6 * scale)
    tangents = {tangent_name(name): values for name, values in nudge.items()}
    found = compiled_values(system, [linearised(system).rates[name] for name in tangents], state | tangents)
    np.testing.assert_allclose(found.ravel(), product, atol=1e-11 * scale)


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("single", [False, True])
def test_every_vector_width_and_precision(monkeypatch, vector_bytes, single):
    monkeypatch.setattr(jit, "vector_bytes", lambda: vector_bytes)
    equations = "du/dt = laplace(u) + mod(5*u, 0.7) + mean(u) - lowest(u + y) + sign(u - 0.5)*floor(4*u)"
    system = discretise(model(equations, {"u": "rand()"}, cells=[3, 37], boundary="periodic"))
    state = {"u": system.initial("u")}
    found = compiled_values(system, list(system.rates.values()), state, single)
    assert found.dtype == (np.float32 if single else np.float64)
    np.testing.assert_allclose(found, numpy_values(system, state), atol=2e-6 if single else 1e-14)


@pytest.mark.parametrize(
    ("rate", "run", "space"),
    [
        ("laplace(u)", {"method": "euler", "dt": 0.1}, {"cells": [131, 257], "boundary": "periodic"}),
        ("laplace(u) + noise()", {"dt": 0.1}, {"cells": [40009], "boundary": {"slope": "-u"}}),
        ("dx(dy(u))/9 - laplace(laplace(u))/99", {"dt": 0.1}, {"cells": [33, 31, 37], "boundary": {"value": "x/9"}}),
        ("laplace(u) - delay(u, 0.3)", {"method": "adaptive"}, {"cells": [190, 190], "mask": "i > j - 99"}),
        ("shift(u, 70) - u", {"method": "chebyshev", "tolerance": 1e-3}, {"cells": [64, 600]}),
    ],
)
def test_results_do_not_depend_on_threads(rate, run, space):
    built = model(f"du/dt = {rate} + u*(mean(u) - u)", {"u": "rand()"}, run={"until": 1, "frames": 2, **run}, **space)
    one = last(built, threads=1)
    for threads in (2, 3):
        np.testing.assert_array_equal(last(built, threads=threads), one)


def test_changing_a_parameter_does_not_compile_again():
    built = model("du/dt = D*laplace(u) - k*u", {"u": "x"}, parameters={"D": 1, "k": "2*D"}, cells=[9], size=["9*D"])
    first, compilations = last(built, until=1), compiler.compiled.cache_info().misses
    assert not np.allclose(last(built.set(D=0.5), until=1), first)
    assert compiler.compiled.cache_info().misses == compilations


def test_the_code_is_vectorised_and_does_not_grow_with_the_cells():
    def code(cells):
        system = discretise(model("du/dt = laplace(u)", cells=cells))
        layout = Layout.fitting(system.shape, system.rates.values())
        return compiler.Writer([Set({field("rate"): system.rates["u"]})], layout).module()

    assert f"load <{jit.vector_bytes() // 8} x double>" in code([256, 256])
    assert code([256, 256]).count("\n") == code([4096, 4096]).count("\n")


def test_a_bad_number_of_threads_is_refused():
    with pytest.raises(mottle.ModelError, match="1 or more"):
        mottle.run(model("du/dt = 1"), threads=0)


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("cells", [1, 2, 7, 16, 31])
def test_a_short_line_is_shifted_by_every_rule(monkeypatch, vector_bytes, cells):
    monkeypatch.setattr(jit, "vector_bytes", lambda: vector_bytes)
    rules = {"u": "periodic", "v": {"left": {"value": "u + 1"}, "right": {"slope": "-v"}}, "w": {"outside": "x"}}
    equations = "du/dt = shift(u, 15) + laplace(u^2)\ndv/dt = shift(v, -9) + laplace(laplace(v))\ndw/dt = shift(w, 2)"
    system = discretise(model(equations, dict.fromkeys("uvw", "rand()"), cells=[cells], boundary=rules))
    state = {name: system.initial(name) for name in "uvw"}
    found = compiled_values(system, list(system.rates.values()), state)
    np.testing.assert_allclose(found, numpy_values(system, state), atol=1e-13)


@pytest.mark.parametrize("cells", [[50], [130, 130]])
def test_a_costly_habitat_is_computed_once_and_follows_its_parameter(cells):
    run = {"method": "euler", "dt": 0.1, "until": 2, "frames": 2}
    built = model("du/dt = exp(-(x/w)^2) + cos(t + x)", parameters={"w": 20}, cells=cells, run=run)
    x = np.indices(cells)[0]
    waves = 0.1 * sum(np.cos(0.1 * n + x) for n in range(20))
    for w in (20, 30):
        np.testing.assert_allclose(last(built.set(w=w)), 2 * np.exp(-((x / w) ** 2)) + waves, atol=1e-13)
    names = Simulation(discretise(built)).method.routine.arrays
    assert [name for name in names if "invariant" in name] == ["#invariant 0"]


@pytest.mark.parametrize("rate", ["-u/2", "-convolve(u, K)/2"])
def test_subnormals_are_flushed_but_not_for_the_caller(rate):
    run = {"method": "euler", "dt": 1, "until": 40, "frames": 2}
    built = model(f"K(r) = exp(-r^2)\ndu/dt = {rate}", {"u": 1e-300}, cells=[100], run=run)
    final, smallest_normal = last(built), np.finfo(float).tiny
    assert not jit.is_x86() or ((final == 0) | (final >= smallest_normal)).all()
    assert smallest_normal / 4 * 4 == smallest_normal


def test_the_code_compiles_for_arm(monkeypatch):
    texts, load = [], jit.load
    monkeypatch.setattr(jit, "vector_bytes", lambda: 16)
    monkeypatch.setattr(jit, "is_x86", lambda: False)
    monkeypatch.setattr(jit, "load", lambda text, thorough: texts.append(text) or load(text, thorough))
    equation = "du/dt = laplace(u) - tanh(u)*u^1.3 + sin(log(u))/9 + noise()/99"
    mottle.run(model(equation, {"u": 1}, cells=[132, 141], run={"dt": 0.01, "until": 0.2}))
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        arm = llvm.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(features="+neon")
    except RuntimeError:
        assert not any("x86" in text for text in texts)
        pytest.skip("this build of LLVM has no back end for ARM")
    assembly = arm.emit_assembly(jit.optimised(max(texts, key=len), arm, thorough=False))
    assert "fmla" in assembly and ".2d" in assembly


@settings(max_examples=40)
@given(stencil_models(SMOOTH + KINKED))
def test_a_long_pass_may_be_split_anywhere(built):
    system = discretise(built)
    state = {name: system.initial(name) for name in system.rates}
    expected, (du, dv) = numpy_values(system, state), system.rates.values()
    machine = Machine(Layout.fitting(system.shape, [du, dv]), system.inputs)
    for name, values in state.items():
        machine[field(name)] = values
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fission, "LONGEST", 2)
        changes = {field("u"): du, field("rate"): dv, scalar("total"): node("sum", du + dv + field("u"))}
        machine.run(machine.compile([Set(changes)]))
    found, rounding = [machine[field("u")], machine[field("rate")]], 1e-11 * np.abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=rounding)
    assert machine[scalar("total")] == pytest.approx(expected.sum() + state["u"].sum(), abs=1e4 * rounding)


def test_many_species_are_compiled_in_parts():
    """A chain of decays, along which the amounts follow Poisson's law."""
    chain = [f"du{n}/dt = laplace(u{n}) - u{n}" + f" + u{n - 1}" * (n > 0) for n in range(50)]
    run = {"method": "rk4", "dt": 0.02, "until": 4, "frames": 2}
    built = model("\n".join(chain), {"u0": "2*(i < 32)"}, run=run, cells=[64, 128])
    means = [summary.mean for summary in mottle.run(built, threads=2).final.values()]
    np.testing.assert_allclose(means, [4**n * math.exp(-4) / math.factorial(n) for n in range(50)], atol=1e-5)


def test_code_that_dies_in_a_reference_cycle_is_freed_without_a_crash():
    script = """
import gc, weakref
from mottle.kernels import jit
for _ in range(20):
    cycle = [jit.load("define void @run(ptr %a, ptr %b, i64 %c, i64 %d) { ret void }", thorough=False)]
    cycle.append(cycle)
    watch = weakref.ref(cycle[0])
    del cycle
    gc.collect()
    assert watch() is None
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
