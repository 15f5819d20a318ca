"""Driving a simulation from frame to frame, and handing each to memory or to files."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mottle.errors import counted, warn
from mottle.kernels.interrupts import uninterrupted
from mottle.results.header import Header
from mottle.results.progress import progress
from mottle.results.recording import CsvRecording, MemoryRecording, frames_that_fit
from mottle.results.run_answer import RunAnswer, open_run
from mottle.stepping.frame import Frame
from mottle.stepping.positivity import PositivityWatch
from mottle.stepping.simulation import Simulation, Stopped

if TYPE_CHECKING:
    from mottle.results.netcdf import NetcdfRecording

_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_WORK_FOR_EACH_CHECKPOINT = 20  # times as long as it took to write


class Recorder:
    """`paths` holds the files to write, by their endings. They are closed with `files`."""

    def __init__(self, simulation: Simulation, paths: dict[str, Path], resume: bool, files: ExitStack) -> None:
        self.simulation, self.system, self.paths = simulation, simulation.system, paths
        self.header, self.watch = Header(self.system), PositivityWatch(self.system)
        steps, wanted = simulation.count_steps(), self.system.model.run.frames
        self.every_step, self.frames = steps < wanted, int(min(wanted, steps + 1))
        if any(trigger.after for trigger in self.system.triggers.values()) and not self.system.discrete:
            self.every_step = False  # landing on a firing adds a step, so their number is not known
        self.last_time: float | None = None
        self.disk: NetcdfRecording | None = None
        self.sinks: list[Any] = []
        if ".nc" in paths:
            from mottle.results import netcdf

            self.disk = netcdf.NetcdfRecording(self.header, paths[".nc"], resume, simulation.checkpoint())
            self.sinks.append(files.enter_context(closing(self.disk)))
        else:
            if frames_that_fit(self.header) < self.frames:
                self.frames, self.every_step = frames_that_fit(self.header), False
                if "frames" in self.system.model.run.model_fields_set:
                    warn(f"only {counted(self.frames, 'frame')} fit in 1 GiB of memory. Use --out R.nc to keep all.")
            self.sinks.append(MemoryRecording(self.header, self.frames))
        if ".csv" in paths:
            self.sinks.append(files.enter_context(closing(CsvRecording(self.header, paths[".csv"]))))
        if resume:
            self._resume()

    def _resume(self) -> None:
        """A checkpoint may be older than the last frame. The run repeats exactly, so it just catches up."""
        assert self.disk is not None and self.disk.saved is not None
        self.watch.see(self.simulation.state, 0.0, "")
        if self.disk.resumed_from:
            self.simulation.restore(self.disk.resumed_from)
        for row in self.disk.saved.rows(0 if self.sinks[1:] else max(len(self.disk.saved) - 1, 0)):
            self.last_time = float(row[self.header.time])
            for sink in self.sinks[1:]:
                sink.append(row)
        if self.simulation.stopped:
            warn(f"an event stopped this run at t = {self.simulation.time:.10g}, so there is nothing to resume.")

    def record(self) -> None:
        simulation, kept = self.simulation, time.monotonic()
        for frame, following in self._frames():
            if following is None and not self.disk:  # the last frame can have the room of the state before it
                simulation.release_last_step()
            if self.last_time is None or frame.time > self.last_time:
                self.watch.see(frame.fields, frame.time, frame.method)
                with uninterrupted():
                    row = self.header.row(frame)
                    for sink in self.sinks:
                        sink.append(row)
                    self.last_time = frame.time
            # A checkpoint holds no step's curve, so it must not come before a frame that needs one.
            due = following is None or (following >= simulation.time and time.monotonic() > kept)
            if self.disk and due and (checkpoint := simulation.checkpoint()):
                started = time.monotonic()
                with uninterrupted():
                    self.disk.keep(checkpoint)
                kept = time.monotonic() + max(
                    _SECONDS_BETWEEN_CHECKPOINTS, _WORK_FOR_EACH_CHECKPOINT * (time.monotonic() - started)
                )

    def _frames(self) -> Iterator[tuple[Frame, float | None]]:
        """Each frame, with the time at which the next is wanted."""
        simulation, until = self.simulation, self.simulation.until
        with progress(self.system.model.name, until, simulation.time) as report:
            if self.every_step or not until:
                while simulation.time < until and not simulation.stopped:
                    yield simulation.frame(), until
                    simulation.step()
                    report(simulation.time)
                yield simulation.frame(), None
                return
            for n in range(self.frames):
                wanted, following = (
                    until * m / (self.frames - 1) if m != self.frames - 1 else until for m in (n, n + 1)
                )
                if self.last_time is None or wanted > self.last_time:
                    with suppress(Stopped):
                        simulation.advance(wanted, report)
                    if simulation.stopped:
                        yield simulation.frame(), None
                        return
                    yield simulation.frame(wanted), following if n < self.frames - 1 else None

    def answer(self) -> RunAnswer:
        if self.disk:
            return open_run(self.paths[".nc"])
        memory, model = self.sinks[0], self.system.model
        last = {name: array[memory.count - 1] for name, array in memory.arrays.items()}
        last |= {name: variable.values for name, variable in self.header.fixed.items()}
        return RunAnswer.of(
            self.header.attributes,
            last[self.header.time],
            last,
            memory.arrays["mottle_method"][: memory.count],
            memory.dataset,
            lambda: model,
        )
