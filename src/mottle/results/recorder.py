"""Driving a simulation from frame to frame, and handing each to memory or to files."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mottle.errors import counted, warn
from mottle.kernels.interrupts import uninterrupted
from mottle.results.header import Header
from mottle.results.progress import progress
from mottle.results.recording import CsvRecording, MemoryRecording, frames_that_fit
from mottle.results.run_answer import RunAnswer, open_run
from mottle.stepping.failure import Stopped
from mottle.stepping.frame import Frame
from mottle.stepping.positivity import PositivityWatch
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
        next_checkpoint = time.monotonic()
        for frame, following in self._frames():
            if following is None and self._memory:  # the last frame can have the room of the state before it
                self.simulation.release_last_step()
            if self.last_time is None or frame.time > self.last_time:
                self._append(frame)
            # A checkpoint holds no step's curve, so it must not come before a frame that needs one.
            if following is None or (following >= self.simulation.time and time.monotonic() > next_checkpoint):
                next_checkpoint = self._keep_checkpoint()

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

    def _append(self, frame: Frame) -> None:
        self.watch.see(frame.fields, frame.time, frame.method)
        with uninterrupted():
            row = self.header.row(frame)
            for recording in (self._disk, self._memory, self._table):
                if recording is not None:
                    recording.append(row)
            self.last_time = frame.time

    def _keep_checkpoint(self) -> float:
        """Write a checkpoint if there is a file for it, and give the reading of the clock at which the next is due."""
        checkpoint = self.simulation.checkpoint() if self._disk else None
        started = time.monotonic()
        if not (self._disk and checkpoint):
            return started
        with uninterrupted():
            self._disk.keep(checkpoint)
        ended = time.monotonic()
        return ended + max(_SECONDS_BETWEEN_CHECKPOINTS, _WORK_FOR_EACH_CHECKPOINT * (ended - started))

    def _frames(self) -> Iterator[tuple[Frame, float | None]]:
        """Each frame, with the time at which the next is wanted, or None for the last."""
        simulation = self.simulation
        with progress(self.system.model.name, simulation.until, simulation.time) as report:
            if self._every_step or not simulation.until:
                yield from self._frames_at_every_step(report)
            else:
                yield from self._evenly_spaced_frames(report)

    def _frames_at_every_step(self, report: Callable[[float], None]) -> Iterator[tuple[Frame, float | None]]:
        simulation = self.simulation
        while simulation.time < simulation.until and not simulation.stopped:
            yield simulation.frame(), simulation.until
            simulation.step()
            report(simulation.time)
        yield simulation.frame(), None

    def _evenly_spaced_frames(self, report: Callable[[float], None]) -> Iterator[tuple[Frame, float | None]]:
        """The frames that have not been recorded yet. An event that stops the run gives the last."""
        simulation = self.simulation
        last = self._frame_count - 1

        def time_of(n: int) -> float:
            return simulation.until if n == last else simulation.until * n / last

        for n in range(self._frame_count):
            wanted = time_of(n)
            if self.last_time is not None and wanted <= self.last_time:
                continue
            with suppress(Stopped):
                simulation.advance(wanted, report)
            if simulation.stopped:
                yield simulation.frame(), None
                return
            yield simulation.frame(wanted), None if n == last else time_of(n + 1)
