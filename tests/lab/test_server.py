"""The lab's server, over its socket: what it answers, what it refuses, and what it frees."""

import json
import multiprocessing
import socket
import threading
import time
from contextlib import contextmanager

import httpx
import numpy as np
import pytest
from helpers import command
from websockets import InvalidStatus
from websockets.sync.client import connect

import mottle
from mottle.lab import gallery, server
from mottle.lab.limits import Limits
from mottle.lab.messages import Draft, unpack
from mottle.lab.setting import SERVED, Setting, file_text, still_wanted
from mottle.model import catalogue

DECAY = 'equations = "du/dt = -k*u"\nparameters = { k = 0.1 }\ninitial = { u = 1 }\n'
ENDLESS = 'equations = "d2u/dt2 = -u"\ninitial = { u = 1 }\nrun = { until = 1e12, dt = 0.1 }\n'


@contextmanager
def serving(**setting):
    """The port of a lab that runs in a thread."""
    web = server.web_server(server.make_app(Setting(**setting)))
    with server.listen(0) as listener:
        thread = threading.Thread(target=web.run, args=[[listener]])
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            web.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def lab():
    with serving() as port:
        yield port


def get(port, path, **headers):
    return httpx.get(f"http://127.0.0.1:{port}{path}", headers=headers, trust_env=False)


class Tab:
    def __init__(self, connection):
        self.connection = connection

    def send(self, kind, **content):
        self.connection.send(json.dumps({"type": kind, **content}))

    def until(self, kind, test=lambda message: True):
        while True:
            message = unpack(self.connection.recv(90))
            if message["type"] == "frame":
                self.send("seen", number=message["number"])
            if message["type"] == kind and test(message):
                return message
            assert message["type"] == "frame", message

    def open(self, text, expected="opened", **draft):
        self.send("open", draft={"text": text, **draft})
        return self.until(expected)


@contextmanager
def tab(port, host="localhost", origin=None):
    """`host` is only what the request claims; the socket always goes to the lab."""
    with connect(f"ws://{host}/live", sock=socket.create_connection((server.HOST, port)), origin=origin) as connection:
        yield Tab(connection)


def workers_fall_to(count, others):
    deadline = time.monotonic() + 30
    while len(set(multiprocessing.active_children()) - others) != count and time.monotonic() < deadline:
        time.sleep(0.02)
    return time.monotonic() < deadline


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "lab.example"},
        {"host": "localhost.example:8642"},
        {"origin": "http://lab.example"},
        {"origin": "http://localhost:9000"},
        {"origin": "null"},
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(lab, headers):
    assert get(lab, "/start.json", **headers).status_code == 403
    with pytest.raises(InvalidStatus, match="403"), tab(lab, **headers):
        pass


def test_the_page_comes_with_a_policy(lab):
    page = get(lab, "/", origin=f"http://127.0.0.1:{lab}")
    assert (
        page.status_code == 200 and "default-src 'none'; script-src 'self';" in page.headers["content-security-policy"]
    )


def test_the_gallery_has_every_model_with_a_subject_and_a_picture(lab):
    subjects = dict(get(lab, "/start.json").json()["subjects"])
    assert sorted(card["origin"] for cards in subjects.values() for card in cards) == catalogue.names()
    assert "Other models" not in subjects, "give the new model a subject in lab/gallery.py"
    assert sorted(file.stem for file in gallery.COVERS.iterdir()) == catalogue.names(), "run 'make gallery'"


def test_text_from_the_page_reads_only_the_files_that_its_model_came_with(scratch):
    for name in ("mine.csv", "private.csv"):
        (scratch / name).write_text("1\n2\n")
    text = 'equations = "du/dt = -u"\nspace = { cells = [2] }\ninitial = { u = { file = "mine.csv" } }\n'
    (scratch / "m.toml").write_text(text)
    with serving(served=mottle.load("m.toml").given) as lab, tab(lab) as page:
        assert page.open(text + "# edited", origin=SERVED)["data"] == ["mine.csv"]
        refusals = [
            page.open(text, "mistake"),
            page.open(text, "mistake", origin="m.toml"),
            page.open(text.replace("mine", "private"), "mistake", origin=SERVED),
            page.open(text, "mistake", origin=SERVED, changes={"initial.u": {"file": str(scratch / "private.csv")}}),
            page.open(DECAY + 'space = { network = "private.csv" }', "mistake"),
            page.open(DECAY + 'space = { cells = [2], mask = "private.csv" }', "mistake"),
        ]
    assert all("a model from the page cannot read" in refusal["message"] for refusal in refusals)


def test_cells_memory_and_time_are_limited():
    with serving(limits=Limits(cells=10**6, memory=2**28, question=0.3)) as lab, tab(lab) as page:
        too_many = page.open(DECAY + "space = { cells = [2000, 2000] }", "mistake")
        assert "at most 1,000,000 cells" in too_many["message"] and too_many["place"]["line"] == 4
        long_past = DECAY.replace("k*u", "k*delay(u, 50)") + "space = { cells = [1000, 100] }\nrun = { dt = 0.1 }"
        assert "memory" in page.open(long_past, "mistake")["message"]
        page.send("ask", id=1, question="run", draft={"text": ENDLESS})
        assert "longer than the lab's limit of 0.3 s" in page.until("answer")["failure"]
    with pytest.raises(mottle.ModelError, match="Lower 'frames'"):
        Limits(saved_run=100).check_saved_run(mottle.loads(DECAY))


def test_tabs_are_apart_and_a_closed_one_frees_its_workers():
    others = set(multiprocessing.active_children())
    with serving(limits=Limits(tabs=2)) as lab, tab(lab) as first:
        first.open(DECAY)
        with tab(lab) as second:
            second.open(DECAY)
            second.send("paint", values={"u": 7})
            second.send("ask", id=1, question="run", draft={"text": ENDLESS})
            assert np.frombuffer(second.until("frame")["values"], "f4") == 7
            assert workers_fall_to(3, others)
            with tab(lab) as third:
                assert "Close one" in third.until("full")["message"]
        assert workers_fall_to(1, others)
        first.send("look", field="u")
        assert np.frombuffer(first.until("frame")["values"], "f4") == 1
        first.connection.close()
        assert workers_fall_to(0, others)


def test_a_question_can_be_cancelled_and_does_not_hold_up_the_view(lab):
    others = set(multiprocessing.active_children())
    with tab(lab) as page:
        page.open(DECAY)
        page.send("ask", id=1, question="run", draft={"text": ENDLESS})
        page.send("play")
        page.until("frame", lambda frame: frame["time"] > 1)
        assert workers_fall_to(2, others)
        page.send("cancel", id=1)
        assert workers_fall_to(1, others)


def test_frames_that_are_not_drawn_are_dropped(lab):
    with tab(lab) as page:
        page.open(DECAY)
        page.send("play")
        time.sleep(0.5)
        page.send("file")
        kinds = list(iter(lambda: unpack(page.connection.recv(90))["type"], "file"))
        assert len(kinds) <= 4
        page.send("seen", number=len(kinds))
        frame = page.until("frame", lambda frame: len(frame["samples"]) > 100)
        times, _, _, means, _ = np.frombuffer(frame["samples"]).reshape(-1, 5).T
        assert len(times) > 1 and means == pytest.approx(np.exp(-0.1 * times), rel=1e-5)


def test_bad_requests_are_told_and_the_model_runs_on(lab):
    with tab(lab) as page:
        page.open(DECAY + "space = { cells = [4], size = ['10*k'] }")
        page.connection.send("{")
        assert "did not understand" in page.until("notice")["message"]
        page.send("paint", values={"w": 1}, start=[0], end=[0])
        assert "'w' is not a species" in page.until("notice")["message"]
        page.send("tune", changes={"parameters.k": 0})
        assert "must be positive" in page.until("refused")["message"]
        page.send("tune", changes={"space.cells": [9]})
        assert "only parameters" in page.until("refused")["message"]
        page.send("tune", changes={"parameters.k": 0.5})
        assert page.until("frame", lambda frame: frame["changes"])["edges"] == [[0, 5]]


def test_sliders_suit_their_parameters(lab):
    with tab(lab) as page:
        control = page.open(mottle.load("monopoly-control").text)
        epidemic = page.open(mottle.load("epidemic").text)
    assert [entry["name"] for entry in control["parameters"] if entry.get("whole")] == ["leader"]
    assert [entry["name"] for entry in epidemic["parameters"] if entry["atStart"]] == ["u0", "noise_level"]
    assert "r0" in dict(epidemic["questions"]) and "r0" not in dict(control["questions"])


def test_an_edit_keeps_the_sliders_that_it_did_not_touch():
    text, changes = mottle.load("epidemic").text, {"parameters.D": 0.05, "parameters.u0": 2, "space.cells": [50]}
    edited = text.replace("D = { value = 0.01", "D = { value = 0.02").replace("range = [0, 3]", "range = [0, 9]")
    assert list(still_wanted(changes, text, edited)) == ["parameters.u0", "space.cells"]


@pytest.mark.parametrize("name", ["a11", "β"])
def test_the_model_file_has_the_sliders_written_in(name):
    text = mottle.load("epidemic").text.replace("a11", name)
    changed = Setting().read(Draft(text=text)).set({name: 0.03, "space.cells": [50], "run.seed": 2})
    written = file_text(changed)
    assert mottle.loads(written).given.settings() == changed.given.settings()
    assert name + ' = { value = 0.03, range = [0.002, 0.05], about = "decay' in written


def test_a_port_that_is_taken(capsys, monkeypatch):
    with socket.create_server((server.HOST, 0)) as occupant:
        port = occupant.getsockname()[1]
        outcome = command(capsys, "serve", "--no-browser", "--port", port)
        assert outcome.code == 2 and f"port {port}: it is taken" in outcome.err
        monkeypatch.setattr(server, "USUAL_PORT", port)
        with server.listen(None) as listener:
            assert listener.getsockname()[0] == "127.0.0.1" and listener.getsockname()[1] > port
