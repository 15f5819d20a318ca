"""Typeset equations say what was typed."""

from xml.etree import ElementTree

import pytest

import mottle
from mottle.language import mathml
from mottle.model import catalogue

SHAPES = {"mfrac": "{{{}}}/{{{}}}", "msup": "{}^{{{}}}", "msub": "{}_{{{}}}", "mover": "{}{}"}


def spelt(markup):
    """MathML as a line in the manner of TeX."""

    def spell(element):
        inner = [spell(child) for child in element]
        if element.tag in SHAPES:
            assert len(inner) == 2
            return SHAPES[element.tag].format(*inner)
        text = (element.text or "") + "".join(inner)
        return {"mspace": " ", "msqrt": f"√{{{text}}}", "mtd": f"{text};"}.get(element.tag, text)

    return spell(ElementTree.fromstring(markup))


@pytest.mark.parametrize(
    ("typed", "printed"),
    [
        ("du/dt = D*laplace(u) - a11*u", "{∂u}/{∂t}=D ∇^{2}u−a_{11} u"),
        ("dS/dt = -beta*S*I", "{dS}/{dt}=−β S I"),
        ("d2q/dt2 = -q - gamma*q_dot", "{d^{2}q}/{dt^{2}}=−q−γ q˙"),
        ("q[t+1] = r*q[t-1]*(1 - q)", "q_{t+1}=r q_{t−1} (1−q)"),
        ("g(w, K) = w^2 / (1 + w^2)", "g(w,K)={w^{2}}/{1+w^{2}}"),
        ("du/dt = div(Du*grad(u))", "{∂u}/{∂t}=∇⋅(D_{u} ∇u)"),
        ("a = b/c/d", "a={b}/{c d}"),
        ("a = -(b + c)/d", "a=−{b+c}/{d}"),
        ("a = b/2*(c + d)", "a={b}/{2} (c+d)"),
        ("a = b/c*-d", "a={b}/{c} (−d)"),
        ("a = 2*3*b*-c", "a=2⋅3 b (−c)"),
        ("a = b - (c - d)", "a=b−(c−d)"),
        ("a = -b^2 + (-b)^(c + 1)", "a=−b^{2}+(−b)^{c+1}"),
        ("a = 2.5e-3^2 + 1e6", "a=(2.5×10^{−3})^{2}+10^{6}"),
        ("a = laplace(u)*v + laplace(u)^2 + laplace(u^2)", "a=(∇^{2}u) v+(∇^{2}u)^{2}+∇^{2}(u^{2})"),
        ("a = attack*prey + u_max + noise_level + Lambda0", "a=attack⋅prey+u_{max}+noise_level+Λ_{0}"),
        ("a = sqrt(abs(b)) + dx(u*v)", "a=√{|b|}+{∂(u v)}/{∂x}"),
        ("a = where(b <= 1 and c < 2, d, 0)", "a={d;if\xa0b≤1andc<2;0;otherwise;"),
    ],
)
def test_how_an_equation_is_printed(typed, printed):
    assert [spelt(line) for line in mathml.equations(typed)] == [printed]


def test_a_declared_function_wins_over_a_built_in_one():
    assert spelt(mathml.equations("laplace(w) = w\ndu/dt = laplace(u)")[1]) == "{du}/{dt}=laplace(u)"


def test_comments_stay_out_of_the_markup():
    text = "# heading\ndu/dt = (u  # <b>one</b>\n  + 1)  # two\n\nv = 1"
    assert "b>" not in "".join(mathml.equations(text))
    assert mathml.remarks(text) == ["<b>one</b> two", ""]


def test_the_whole_catalogue_is_well_formed():
    for name in catalogue.names():
        model = mottle.load(name)
        lines = [spelt(line) for line in mathml.equations(model.given.settings()["equations"])]
        assert len(lines) == len(model.equations) + len(model.named) + len(model.functions)
