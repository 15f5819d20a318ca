"""The live model's worker. It keeps the playback in time with the wall clock, obeys the page, and sends it frames."""

from time import perf_counter

import numpy as np

from mottle.errors import ModelError, MottleError, suggest
from mottle.lab.description import describe
from mottle.lab.live import Live
from mottle.lab.messages import Look, Open, Paint, Press, Seen, Speed, Steering, Tune, pack
from mottle.lab.pictures import picture
from mottle.lab.playback import TICK, Playback
from mottle.lab.setting import Setting, file_name, file_text, still_wanted
from mottle.lab.tasks import warnings_as_notes
from mottle.lab.worker import ALIVE, Pipe, explained
from mottle.model.model import Model
from mottle.results.answer import Json

_SECONDS_A_WINDOW = 20  # at the usual speed
_FRAMES_ON_THEIR_WAY = 3  # beyond these, frames are dropped and not queued
_UNWATCHED = 3  # seconds without word from the page, as when its tab is hidden, after which the simulation rests


def play(pipe: Pipe, setting: Setting, request: Open) -> None:
    """Compile a model, describe it to the page, and play it until the worker is stopped."""
    draft = request.draft
    changes = draft.changes if request.previous is None else still_wanted(draft.changes, request.previous, draft.text)
    with np.errstate(all="ignore"):
        with warnings_as_notes() as notes:
            written = setting.read(draft)
            model = setting.changed(written, changes)
            # One step compiles it, and shows up an edit that would fail at once.
            first = 1 if model.discrete else model.run.dt or 1e-9 * model.run.until
            Live(model, setting.threads).advance(first, deadline=0)
            playback = Playback(model, setting)
            about = describe(playback.live.system, written, playback.trace)
        accepted = draft.model_dump() | {"changes": model.given.overrides}
        pipe.send_bytes(pack("opened", draft=accepted, notes=notes, **about))
        with warnings_as_notes():
            _Player(pipe, playback, written).run()


class _Player:
    """The loop that plays a model for the page. `written` is the model without the sliders' changes."""

    def __init__(self, pipe: Pipe, playback: Playback, written: Model) -> None:
        self.pipe, self.playback, self.written = pipe, playback, written
        self.look, self.speed = Look(type="look", field=written.species[0]), 1.0
        self.sent, self.seen, self.news, self.touched = 0, 0, False, False

    def run(self) -> None:
        """In each tick, obey the page, advance the model, and send a frame if the page has room for one."""
        playback = self.playback
        ticked = heard = perf_counter()
        while True:
            moving = playback.status == "playing" and (self.seen == self.sent or perf_counter() - heard < _UNWATCHED)
            if self.pipe.poll(max(0, ticked + TICK - perf_counter()) if moving else 1):
                self._obey_all()
                heard = perf_counter()
            now = perf_counter()
            if not moving:
                ticked = now
                self.pipe.send_bytes(ALIVE)
            elif (self.touched or now >= ticked + TICK) and playback.status == "playing":
                rate = self.speed * playback.trace.window / _SECONDS_A_WINDOW
                budget = TICK / 4 if self.touched else 0.75 * TICK  # the last stride runs over
                playback.advance(playback.live.clock + rate * min(now - ticked, 0.25), now + budget)
                ticked, self.news = now, True
            # A touch should show soon, so its frame does not wait for its turn.
            if self.news and self.sent - self.seen < _FRAMES_ON_THEIR_WAY + self.touched:
                self._send_frame()
            self.touched = False

    def _obey_all(self) -> None:
        """Obey the requests that wait. Of several moves of the sliders, only the last counts."""
        requests: list[Steering] = []
        while self.pipe.poll() and len(requests) < 100:
            requests.append(self.pipe.recv())
        outdated = [n for n, request in enumerate(requests) if isinstance(request, Tune)][:-1]
        for request in (request for n, request in enumerate(requests) if n not in outdated):
            if not isinstance(request, Seen):
                self.news = self.touched = True
            try:
                self._obey(request)
            except (MottleError, MemoryError) as error:
                told = explained(error, self.playback.setting.limits)["message"]
                kind = "refused" if isinstance(request, Tune) else "notice"
                self.pipe.send_bytes(pack(kind, message=told, changes=self.playback.model.given.overrides))

    def _obey(self, request: Steering) -> None:
        """Carry out one request of the page."""
        playback, model = self.playback, self.playback.model
        match request:
            case Seen():
                self.seen = min(max(self.seen, request.number), self.sent)
            case Tune():
                playback.tune(playback.setting.changed(self.written, request.changes))
            case Paint():
                playback.paint(request)
            case Look():
                if request.field not in (fields := [*model.species, *model.run.save]):
                    raise ModelError(f"there is no '{request.field}' to show. {suggest(request.field, fields)}")
                self.look = request
            case Speed():
                self.speed = request.factor
            case Press(type="file"):
                self.pipe.send_bytes(pack("file", name=f"{file_name(model)}.toml", text=file_text(model)))
            case Press(type="reset"):
                playback.restart(model)
            case Press():
                {"play": playback.play, "pause": playback.pause, "step": playback.step}[request.type]()

    def _send_frame(self) -> None:
        """Send the picture and the new samples. After a failure there is no state, so the page keeps its last one."""
        playback, self.sent, self.news = self.playback, self.sent + 1, False
        frame = None if playback.status == "failed" else playback.live.frame()
        parts = playback.trace.take(playback.live.system, frame)
        about: dict[str, Json] = {"status": playback.status, "failure": playback.failure, **playback.extent}
        if frame:
            shown, parts["values"] = picture(playback.live.system, frame, self.look)
            about |= shown | {"time": frame.time, "method": frame.method, "changes": playback.model.given.overrides}
        self.pipe.send_bytes(pack("frame", parts, number=self.sent, run=playback.runs, **about))
