"""Driving a simulation from frame to frame, and handing each to memory or to files."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mottle.errors import counted, warn
from mottle.kernels.interrupts import uninterrupted
from mottle.results.header import Header
from mottle.results.progress import progress
from mottle.results.recording import CsvRecording, MemoryRecording, frames_that_fit
from mottle.results.run_answer import RunAnswer, open_run
from mottle.stepping.failure import Stopped
from mottle.stepping.frame import Frame
from mottle.stepping.positivity import PositivityWatch
from mottle.stepping.sampler import Frames
from mottle.stepping.simulation import Simulation

if TYPE_CHECKING:
    from mottle.results.netcdf import NetcdfRecording

_SECONDS_BETWEEN_CHECKPOINTS = 1.0
_WORK_FOR_EACH_CHECKPOINT = 20  # times as long as it took to write


class Recorder:
    """Runs a simulation to its end, and records its frames in a NetCDF file or else in memory, and perhaps as CSV.

    `paths` holds the files to write, by their endings. They are closed with `files`. `last_time` is that of the last
    frame recorded.
    """

    def __init__(self, simulation: Simulation, paths: dict[str, Path], resume: bool, files: ExitStack) -> None:
        self.simulation = simulation
        self.system = simulation.system
        self.paths = paths
        self.header = Header(self.system)
        self.watch = PositivityWatch(self.system, simulation.floors)
        self.last_time: float | None = None
        self._next_checkpoint = time.monotonic()
        self._plan_frames()
        self._disk: NetcdfRecording | None = None
        self._memory: MemoryRecording | None = None
        self._table: CsvRecording | None = None
        if ".nc" in paths:
            from mottle.results import netcdf

            disk = netcdf.NetcdfRecording(self.header, paths[".nc"], resume, simulation.checkpoint())
            self._disk = files.enter_context(closing(disk))
        else:
            self._fit_frames_in_memory()
            self._memory = MemoryRecording(self.header, self._frame_count)
        if ".csv" in paths:
            self._table = files.enter_context(closing(CsvRecording(self.header, paths[".csv"])))
        if resume:
            self._resume()

    def record(self) -> None:
        """Run to the end. On disk, a checkpoint is kept now and then, and after the last frame."""
        simulation = self.simulation
        with progress(self.system.model.name, simulation.until, simulation.time) as report:
            if self._every_step or not simulation.until:
                self._record_every_step(report)
            else:
                self._record_evenly(report)

    def answer(self) -> RunAnswer:
        """The run as far as it has been recorded."""
        memory = self._memory
        if memory is None:
            return open_run(self.paths[".nc"])
        model = self.system.model
        last = {name: array[memory.count - 1] for name, array in memory.arrays.items()}
        last |= {name: variable.values for name, variable in self.header.fixed.items()}
        methods = memory.arrays["mottle_method"][: memory.count]
        return RunAnswer.of(
            self.header.attributes, last[self.header.time], last, methods, memory.dataset, lambda: model
        )

    def _plan_frames(self) -> None:
        """Take the frames that the model asks for, or one at every step if the steps are fewer."""
        steps = self.simulation.count_steps()
        wanted = self.system.model.run.frames
        # Landing on a firing that has waited adds a step, so the number of steps is then not known.
        waits = any(trigger.after for trigger in self.system.triggers.values()) and not self.system.discrete
        self._every_step = steps < wanted and not waits
        self._frame_count = int(min(wanted, steps + 1))

    def _fit_frames_in_memory(self) -> None:
        room = frames_that_fit(self.header)
        if room < self._frame_count:
            self._frame_count = room
            self._every_step = False
            if "frames" in self.system.model.run.given:
                warn(f"only {counted(room, 'frame')} fit in 1 GiB of memory. Use --out R.nc to keep all.")

    def _resume(self) -> None:
        """Go back to the saved checkpoint. It may be older than the last frame: the run repeats exactly to catch up."""
        assert self._disk is not None and self._disk.saved is not None
        saved = self._disk.saved
        self.watch.see(self.simulation.state, 0.0, self.simulation.method.name)
        if self._disk.resumed_from:
            self.simulation.restore(self._disk.resumed_from)
        # A CSV file is written again from the first frame. Otherwise only the last one is needed.
        for row in saved.rows(0 if self._table else max(len(saved) - 1, 0)):
            self.last_time = float(row[self.header.time])
            if self._table:
                self._table.append(row)
        if self.simulation.stopped:
            warn(f"an event stopped this run at t = {self.simulation.time:.10g}, so there is nothing to resume.")

    def _record_every_step(self, report: Callable[[float], None]) -> None:
        simulation = self.simulation
        while simulation.time < simulation.until and not simulation.stopped:
            self._append(simulation.frame())
            self._keep_checkpoint_if_due(simulation.until)
            simulation.step()
            report(simulation.time)
        self._finish(simulation.frame())

    def _record_evenly(self, report: Callable[[float], None]) -> None:
        """Record the evenly spaced frames that are still missing. An event that stops the run gives the last."""
        simulation = self.simulation
        times = simulation.until * np.arange(self._frame_count) / (self._frame_count - 1)
        times[-1] = simulation.until
        times = times if self.last_time is None else times[times > self.last_time]
        while len(times):
            taken = 0
            with suppress(Stopped):
                taken = simulation.advance_through(times, self._append_all, report)
            if not taken:
                frame = simulation.frame(None if simulation.stopped else float(times[0]))
                if simulation.stopped or len(times) == 1:
                    self._finish(frame)
                    return
                self._append(frame)
            times = times[taken or 1 :]
            self._keep_checkpoint_if_due(times[0])

    def _finish(self, last: Frame) -> None:
        if self._memory:  # the last frame can have the room of the state before it
            self.simulation.release_last_step()
        self._append(last)
        self._keep_checkpoint()

    def _append(self, frame: Frame) -> None:
        """Record a frame, unless one at its time is there already."""
        if self.last_time is None or frame.time > self.last_time:
            self.watch.see(frame.fields, frame.time, frame.method)
            self._write(frame)

    def _append_all(self, frames: Frames) -> None:
        self.watch.see_all(frames)
        if self._memory and not self._table:
            with uninterrupted():
                self._memory.append(self.header.row(frames), len(frames))
                self.last_time = float(frames.time[-1])
        else:
            for frame in frames:
                self._write(frame)

    def _write(self, frame: Frame) -> None:
        with uninterrupted():
            row = self.header.row(frame)
            for recording in (self._disk, self._memory, self._table):
                if recording is not None:
                    recording.append(row)
            self.last_time = frame.time

    def _keep_checkpoint_if_due(self, next_frame: float) -> None:
        """A checkpoint holds no step's curve, so it must not come before a frame that needs one."""
        if self._disk and next_frame >= self.simulation.time and time.monotonic() > self._next_checkpoint:
            self._keep_checkpoint()

    def _keep_checkpoint(self) -> None:
        """Write a checkpoint if there is a file for it, and plan the next."""
        checkpoint = self.simulation.checkpoint() if self._disk else None
        if not (self._disk and checkpoint):
            return
        started = time.monotonic()
        with uninterrupted():
            self._disk.keep(checkpoint)
        ended = time.monotonic()
        self._next_checkpoint = ended + max(_SECONDS_BETWEEN_CHECKPOINTS, _WORK_FOR_EACH_CHECKPOINT * (ended - started))
