"""A live model under the page's buttons: playing or not, and sampled as it goes."""

import math
from time import perf_counter
from typing import Literal

from mottle.errors import ModelError, MottleError
from mottle.lab.description import extent
from mottle.lab.live import Live
from mottle.lab.messages import Paint
from mottle.lab.pictures import ChartTrace
from mottle.lab.setting import Setting
from mottle.lab.worker import explained
from mottle.model.model import Model

TICK = 1 / 60
# A run has "ended" at its model's `until`, if nothing was touched on the way. A touch sets it going again.
Status = Literal["playing", "paused", "ended", "failed"]


class Playback:
    """A live model with its status and its trace. `runs` counts its restarts, so that the page can clear its charts."""

    def __init__(self, model: Model, setting: Setting) -> None:
        self.setting, self.runs = setting, 0
        self.status: Status = "paused"
        self.restart(model)

    @property
    def model(self) -> Model:
        return self.live.system.model

    def restart(self, model: Model) -> None:
        self.live, self.trace, self.runs = Live(model, self.setting.threads), ChartTrace(model), self.runs + 1
        self.status, self.failure = "paused" if self.status == "paused" else "playing", ""
        self.end, self.extent = model.run.until or math.inf, extent(self.live.system)
        self._stride = self.trace.interval / 64
        self._sample()

    def tune(self, model: Model) -> None:
        """Go on with other values of the parameters. A run that has failed or was stopped starts again."""
        if model.given.settings() | {"parameters": None} != self.model.given.settings() | {"parameters": None}:
            raise ModelError("only parameters can change while the model runs. Edit the rest in its text.")
        if self.status == "failed" or self.live.simulation.stopped:
            self.restart(model)
        else:
            self.live.retune(model)
            self.extent = extent(self.live.system)
            self._touched()

    def paint(self, stroke: Paint) -> None:
        """Paint into the state, unless the run has failed or was stopped."""
        if self.status == "failed" or self.live.simulation.stopped:
            return
        traced = not self.model.space.shape  # at a point, the trace is the picture
        if traced:
            self._sample()
        self.live.paint(stroke)
        if traced:
            self.trace.add(self.live.system, self.live.frame(), again=True)
        self._touched()

    def play(self) -> None:
        if self.status == "failed" or self.live.simulation.stopped:
            self.restart(self.model)
        elif self.status == "ended":
            self._touched()
        self.status = "playing"

    def pause(self) -> None:
        self.status = "paused" if self.status == "playing" else self.status

    def step(self) -> None:
        """Take one fixed step. An adaptive one may have any length, so then go on to the next sample."""
        if self.status != "failed":
            self.play()
            self.pause()
            after = self.live.frame().time + (self.model.run.dt or 1)
            self.advance(after if self.live.simulation.fixed else self._next_sample, perf_counter() + 1)

    def advance(self, goal: float, deadline: float) -> None:
        """Run towards the time `goal`, until the wall clock reaches `deadline`. A heavy model falls behind.

        It goes in strides of a few milliseconds, so that a slider never waits long.
        """
        live, goal = self.live, min(goal, self.end)
        try:
            while live.clock < goal and not live.simulation.stopped and (started := perf_counter()) < deadline:
                full = live.clock + self._stride
                live.advance(min(goal, self._next_sample, full), deadline + TICK)
                if (taken := perf_counter() - started) > TICK:
                    self._stride = max(self._stride / 2, 1e-9 * (live.clock + self.trace.interval))
                elif taken < TICK / 3 and live.clock == full:
                    self._stride *= 2
                if live.clock >= min(self._next_sample, self.end) or live.simulation.stopped:
                    self._sample()
        except (MottleError, MemoryError) as error:
            self.status, self.failure = "failed", explained(error, self.setting.limits)["message"]
        self.status = "ended" if live.clock >= self.end or live.simulation.stopped else self.status

    def _touched(self) -> None:
        self.end, self.status = math.inf, "playing" if self.status == "ended" else self.status

    def _sample(self) -> None:
        self.trace.add(self.live.system, self.live.frame())
        self._next_sample = (math.floor(self.live.clock / self.trace.interval + 1e-6) + 1) * self.trace.interval
