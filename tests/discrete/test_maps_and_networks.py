import numpy as np
import pytest
from helpers import last, model
from scipy.linalg import expm

import mottle


@pytest.mark.parametrize("cells", [[7], [4, 5], [3, 2, 5]])
def test_a_coupled_map_lattice_matches_a_numpy_loop(cells):
    generator = np.random.default_rng(0)
    r, q = 2.5 + generator.random(cells), generator.random(cells)
    built = model(
        "f = r*q*(1 - q)\nq[t+1] = f + 0.1*laplace(f)", {"q": q}, parameters={"r": r}, cells=cells, boundary="periodic"
    )
    result = mottle.run(built, until=20)
    for _ in range(20):
        f = r * q * (1 - q)
        q = f + 0.1 * sum(np.roll(f, 1, axis) + np.roll(f, -1, axis) - 2 * f for axis in range(len(cells)))
    np.testing.assert_allclose(result.data.q[-1], q, atol=1e-13)
    assert (result.steps, result.frames, result.method) == (20, 21, "map")


def test_past_values_come_from_the_history():
    data = mottle.run(model("q[t+1] = q[t] + q[t-1]", {"q": "t + 1"}, measures={"s": "sofar(q)"}), until=6).data
    assert data.q.values.tolist() == [1, 1, 2, 3, 5, 8, 13]
    assert data.s.values.tolist() == [0, 1, 2, 4, 7, 12, 20]
    assert list(data.data_vars)[:2] == ["q", "s"]


def test_the_past_of_a_neighbour_and_of_a_named_expression():
    built = model(
        "w = 2*q\nq[t+1] = shift(w[t-2], -1) + at(q, 0)", {"q": "i - t"}, cells=[3], boundary={"outside": "t"}
    )
    assert last(built, "q", until=1).tolist() == [-4, 4, 6]


def test_an_event_in_a_map():
    data = mottle.run(model("q[t+1] = q + 1", events=[{"every": 2, "set": {"q": "10*q"}}]), until=4).data
    assert data.q.values.tolist() == [0, 1, 20, 21, 220]


@pytest.mark.parametrize("run", [{"dt": 0.1}, {"method": "rk4"}, {"until": 2.5}])
def test_what_makes_no_sense_for_a_map_is_refused(run):
    with pytest.raises(mottle.ModelError, match="whole steps"):
        model("q[t+1] = q", run=run)


def test_an_escaping_orbit_is_an_error():
    with pytest.raises(mottle.SolverError, match="'q' blew up at t = 10.*escapes"):
        mottle.run(model("q[t+1] = q^2", {"q": 2}))


@pytest.fixture
def folder(scratch):
    (scratch / "edges.csv").write_text("from,to,weight\nÅre,Bath,2\nBath,=Cork,0.5\n=Cork,Åre,1\n", encoding="utf-8")
    return scratch


@pytest.mark.parametrize("method", ["adaptive", "chebyshev", "implicit"])
@pytest.mark.parametrize("directed", [False, True])
def test_diffusion_on_a_network_is_its_matrix_exponential(folder, directed, method):
    run = {"until": 1, "tolerance": 1e-10, "method": method}
    data = mottle.run(
        model("du/dt = laplace(u)", {"u": [1, 0, 0]}, run=run, network="edges.csv", directed=directed)
    ).data
    links = np.array([[0, 0, 1], [2, 0, 0], [0, 0.5, 0]])
    links = links if directed else links + links.T
    np.testing.assert_allclose(data.u[-1], expm(links - np.diag(links.sum(0)))[:, 0], atol=1e-6)
    np.testing.assert_allclose(data.u.sum("node"), 1, rtol=1e-12)
    assert data.node.values.tolist() == ["Åre", "Bath", "=Cork"]


def test_a_matrix_holds_the_weight_from_column_to_row(folder):
    (folder / "w.csv").write_text(",a,b\na,0,3\nb,0,1\n")
    for matrix in ([[0, 3], [0, 1]], "w.csv"):
        assert last(model("u[t+1] = couple(u)", {"u": [5, 7]}, matrix=matrix), until=1).tolist() == [21, 7]


def test_values_are_matched_by_node_name_and_saved_with_it(folder):
    (folder / "size.csv").write_text("town,people\nBath,2\n=Cork,3\nÅre,1\n", encoding="utf-8")
    built = model("u[t+1] = u", {"u": {"file": "size.csv", "column": "people"}}, network="edges.csv")
    saved = mottle.run(built, until=1, out="r.nc").data.u[-1]
    assert [float(saved.sel(node=name)) for name in ("Åre", "Bath", "=Cork")] == [1, 2, 3]
    assert last(built.set({"initial.u": {"file": "r.nc", "variable": "u"}}), until=0).tolist() == [1, 2, 3]


def test_a_delay_on_a_network():
    built = model("du/dt = couple(delay(u, 1))", {"u": [1, 0]}, run={"until": 2}, matrix=[[0, 1], [1, 0]])
    np.testing.assert_allclose(last(built), [1.5, 2], rtol=1e-9)


def test_a_large_network_is_the_same_on_any_number_of_threads(folder):
    nodes = np.arange(20011)
    rows = "".join(
        f"n{a},n{b}\n" for step in (1, 7919) for a, b in zip(nodes, (nodes + step) % len(nodes), strict=True)
    )
    (folder / "ring.csv").write_text("from,to\n" + rows)
    built = model(
        "du/dt = laplace(u)", {"u": "rand()"}, run={"until": 1, "frames": 2}, network="ring.csv", directed=True
    )
    data = mottle.run(built, threads=1).data
    np.testing.assert_array_equal(last(built, threads=2), data.u[-1])
    assert data.u.values[-1].sum() == pytest.approx(data.u.values[0].sum(), rel=1e-12)


@pytest.mark.parametrize(
    ("edges", "words"),
    [
        ("from,to\na,b\nb,a\n", "edges.csv:3: this edge is already given in line 2"),
        ("from,to,wieght\na,b,1\n", "unknown column 'wieght'. Did you mean 'weight'?"),
        ("from,to,weight\na,b,heavy\n", "edges.csv:2: 'heavy' is not a number"),
        ("from,to,weight\na,,1\n", "edges.csv:2: an edge needs a node at each end"),
        ("source,to\na,b\n", "no column 'from'"),
    ],
)
def test_a_bad_edge_list_is_refused(folder, edges, words):
    (folder / "edges.csv").write_text(edges)
    with pytest.raises(mottle.ModelError, match=words):
        model("du/dt = laplace(u)", network="edges.csv")


@pytest.mark.parametrize("call", ["dx(u)", "shift(u, 1)", "div(grad(u))", "convolve(u, K)"])
def test_operators_of_a_grid_are_refused_on_a_network_by_name(call):
    with pytest.raises(mottle.ModelError, match=f"'{call.partition('(')[0]}' needs a grid"):
        model(f"K(r) = exp(-r)\ndu/dt = {call}", matrix=[[0, 1], [1, 0]])
