"""Models as they come from a paper or a word processor."""

import math
import random
import warnings

import pytest
from helpers import last, model

import mottle
from mottle.discrete.assembly import discretise
from mottle.model import catalogue


def rates(equations):
    built = model(equations, parameters={"D": 1, "a1": 2, "μ": 3}, measures={"all": "D + a1 + μ"}, cells=[3, 3])
    return discretise(built).rates


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("∂u/∂t = D·∇²u − a₁×u²", "du/dt = D*laplace(u) - a1*u^2"),
        ("∂u\xa0/\xa0∂t\u2009=\u200b–u⁻¹ ÷ u¹⁰\ufeff", "du/dt = -u^-1 / u^10"),
        ("𝑑𝑢/𝑑𝑡 = 𝜇\u2062𝑢 + µ⋅π", "du/dt = μ*u + μ*pi"),
        ("∂²u/∂t² = -u²·D + 2^u²", "d2u/dt2 = -(u^2)*D + 2^(u^2)"),
        ("du/dt = D∇²u³·u − ∇⁴u + ∇^2(u + 1)", "du/dt = D*laplace(u^3)*u - laplace(laplace(u)) + laplace(u + 1)"),
        ("du/dt = ∇·(D∇u − u ∇x) + ∂u/∂y", "du/dt = div(D*grad(u) - u*grad(x)) + dy(u)"),
        ("du/dt = (0 ≤ u ≠ 1)·√u·D + (u ≥ 2)/√(1 + u)", "du/dt = (0 <= u != 1)*sqrt(u)*D + (u >= 2)/sqrt(1 + u)"),
        ("u[t＋1] = 1.5×10⁻³·u[t−1]", "u[t+1] = 1.5*10^-3*u[t-1]"),
    ],
)
def test_a_pasted_equation_is_the_typed_one(pasted, typed):
    assert rates(pasted) == rates(typed)


@pytest.mark.parametrize(
    ("pasted", "marked", "words"),
    [
        ("∂u/∂t = D·∇²u − 𝑏₂×u²", "𝑏₂", "unknown name 'b2'"),
        ("∂u/∂t = u²·∂u/∂z", "∂u/∂z", "needs a space with 3 axes"),
        ("∂u/∂t = ∂𝑤/∂x", "𝑤", "unknown name 'w'"),
        ("∂u/∂t = u²D", "D", r"Did you mean 'u²\*D'"),
        ("∂u/∂t = D·Δu", "Δu", "write ∇²u"),
        ("∂u/∂t = ∂²u/∂x∂y", "∂", r"laplace\(u\) for the sum"),
        ("∂u/∂t = sin²(u)", "²", r"sin\(...\)²"),
        ("∂u/∂t = u⁰·⁵", "⁵", r"u\^0.5"),
        ("∂u/∂t = u/2×10³", "2×10³", "unclear whether this power of ten divides"),
    ],
)
def test_an_error_points_at_what_was_pasted(pasted, marked, words):
    with pytest.raises(mottle.ModelError, match=words) as caught:
        rates(f"# first\n{pasted}")
    place = caught.value.place
    assert (place.line, place.text, place.text[place.start : place.end]) == (3, pasted, marked)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_from_a_word_processor(scratch, encoding):
    text = (
        'name = "“Décay”"\r\nequations = “””\r\ndu/dt = µ·u²  # it’s slow\r\n”””\r\n[parameters]\r\nµ\xa0=\xa0–0.5\r\n'
    )
    (scratch / "m.toml").write_bytes(f"{text}[initial]\r\nu = ‘2×1’\r\n".encode(encoding))
    built = mottle.load("m.toml")
    assert (built.name, last(built, until=1)) == ("“Décay”", pytest.approx(1, rel=1e-5))
    assert last(built.set({"µ": 0})) == 2
    with pytest.raises(mottle.ModelError, match="<model>:3: unknown name 'w'"):
        mottle.loads(text.replace("u²", "w²") + "[initial]")


def test_two_spellings_of_one_key_are_refused():
    with pytest.raises(mottle.ModelError, match="given twice"):
        mottle.loads('equations = "du/dt = a1"\n[parameters]\na1 = 1\n"a₁" = 2\n[initial]')
    assert last(mottle.loads('equations = "du/dt = a1"\n[parameters]\na₁ = "π"\n[initial]'), until=1) == pytest.approx(
        math.pi
    )


SIGNS = [*"()[]{}\"'“”‘=,.#\\\n ·−²⁻ⁿ₁∇∂√≤uxt0\xa0\u200b", '"""', "∂u/∂x", "∇·", "1e999", "[space]", "inf", "-1"]


def test_any_damage_to_a_model_file_gives_a_system_or_a_model_error():
    draw = random.Random(0)
    texts = [catalogue.path(name).read_text("utf-8") for name in ("school-flu", "fisher", "monopoly", "metapopulation")]
    outcomes = set()
    for _ in range(700):
        text = draw.choice(texts)
        text = text[text.index("equations") :]
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(text))
            text = text[:at] + "".join(draw.choices(SIGNS, k=draw.randrange(3))) + text[at + draw.randrange(3) :]
        with warnings.catch_warnings(action="ignore", category=mottle.ModelWarning):
            try:
                outcomes.add(bool(discretise(mottle.loads(text)).rates))
            except mottle.ModelError as error:
                outcomes.add(str(error)[:7])
    assert outcomes == {True, "<model>"}
