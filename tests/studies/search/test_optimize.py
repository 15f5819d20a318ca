"""`optimize`, against closed forms and the customary test functions of global search."""

import math

import numpy as np
import pytest
from helpers import command, model

import mottle


def surface(formula, **parameters):
    return model(f"u[t+1] = {formula}", parameters=parameters or {"a": 0, "b": 0}, run={"until": 1})


def optimize(built, vary, **options):
    return mottle.optimize(built, vary, threads=1, **options or {"minimize": "final.u.max"})


def test_the_greatest_sustainable_yield_is_at_half_the_growth_rate(capsys, scratch):
    fishery = model("dn/dt = r*n*(1 - n/K) - h*n", {"n": 1}, parameters={"r": 0.8, "K": 50, "h": 0}, run={"until": 300})
    (scratch / "fishery.toml").write_text(fishery.text)
    asked = ["--vary", "h=0:0.7", "--maximize", "h*final.n.mean", "--set", "run.tolerance=1e-11", "--threads", 1]
    answer = command(capsys, "optimize", "fishery.toml", *asked, "--json").json
    assert answer["parameters"]["h"] == pytest.approx(0.4, abs=2e-5) and answer["value"] == pytest.approx(10, rel=1e-8)
    assert answer["answer"]["final"]["n"]["mean"] == pytest.approx(25, rel=1e-4) and answer["converged"]


def test_the_six_hump_camel_has_two_lowest_points():
    camel = surface("(4 - 2.1*a^2 + a^4/3)*a^2 + a*b + (4*b^2 - 4)*b^2")
    answer = optimize(camel, {"a": (-3, 3), "b": (-2, 2)})
    assert answer.value == pytest.approx(-1.0316284535, abs=1e-8)
    assert np.abs(list(answer.parameters.values())) == pytest.approx([0.089842, 0.712656], abs=1e-4)
    assert answer.others[0].value == pytest.approx(answer.value, abs=1e-3)
    assert answer.others[0].parameters["b"] == pytest.approx(-answer.parameters["b"], abs=0.02)
    assert tuple(answer.plot().axes[0].lines[-1].get_xydata()[0]) == tuple(answer.parameters.values())


def test_a_bound_an_idle_setting_and_failures_are_told():
    answer = optimize(surface("0*b - sqrt(a)", a=0, b=0), {"a": (-1, 4), "b": (0, 1)})
    assert (answer.parameters["a"], answer.value, answer.at_bounds) == (4, -2, ("a",)) and answer.failed > 0
    assert all(words in str(answer) for words in ("both bounds of b", "at a bound of a;", "blew up"))


def test_log_ranges_and_whole_numbers():
    answer = optimize(surface("(log10(a) + 7)^2", a=1), {"a": (1e-12, 1, "log")})
    assert answer.parameters["a"] == pytest.approx(1e-7, rel=1e-3) and answer.plot().axes[0].get_xscale() == "log"
    peaked = model("u[t+1] = t*exp(-t/37)")
    assert optimize(peaked, ["run.until=1:500"], maximize="final.u.max").parameters == {"run.until": 38}


def test_minus_infinity_is_the_lowest_of_numbers():
    answer = optimize(surface("a", a=0), {"a": (0, 1)}, minimize="log(final.u.max)")
    assert answer.value == -math.inf and answer.to_dict()["value"] is None and "infinite" in str(answer)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 9}, "one goal"),
        ({"minimize": "a", "maximize": "a"}, "one goal"),
        ({"minimize": "final.u"}, "such as final.u.min"),
        ({"minimize": "burden"}, "no key 'burden'"),
        ({"minimize": "a", "tolerance": 2}, "share of each range"),
        ({"minimize": "a", "samples": 10**9}, "1,000,000"),
        ({"minimize": "a", "out": "x.nc"}, "no option 'out'"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(mottle.ModelError, match=message):
        optimize(surface("a", a=0), {"a": (0, 1)}, **options)


def test_rounding_on_a_plateau_is_no_optimum():
    fishery = model("dN/dt = N*(1 - N) - h*N", {"N": 0.1}, parameters={"h": 0})
    best = mottle.optimize(fishery, {"h": (0, 2)}, maximize=lambda answer: answer.h * answer.final.N.max, threads=1)
    assert best.parameters["h"] == pytest.approx(0.5, abs=2e-3)
    assert not best.others


def test_the_best_point_has_its_whole_answer_though_the_search_read_only_a_part():
    hump = model("du/dt = u*(1 - (p - 2)^2 - u)", {"u": 0.5}, parameters={"p": 1})
    options = {"of": "persistence", "samples": 4, "tolerance": 0.01, "threads": 1}
    best = mottle.optimize(hump, {"p": (1.5, 3)}, maximize="rates.u", **options)
    assert (best.parameters["p"], best.answer.floor.u) == pytest.approx((2, 1), abs=0.02)
