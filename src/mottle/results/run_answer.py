"""The result of a run, whether just made or read from disk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mottle.errors import ModelError, Place, counted, warn
from mottle.model.model import Model
from mottle.results.answer import Answer, Summary
from mottle.results.firings import in_words, read_firings
from mottle.results.header import VOLUME, Stored, unpack_model
from mottle.results.outputs import MOVIES, output_path
from mottle.stepping.agenda import Firings
from mottle.stepping.methods import map_method

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RunAnswer(Answer):
    """The end of a run, with all its frames in `data`.

    `method` took the last step; `methods` lists those in use at the frames, in order.
    `events` follows the order of the file. `stopped` says that one of them ended the run.
    """

    name: str
    time: float
    steps: int
    method: str
    methods: tuple[str, ...]
    frames: int
    final: Mapping[str, Summary]
    measures: Mapping[str, float]
    events: tuple[Firings, ...]
    stopped: bool
    _data: Callable[[], "xarray.Dataset"] = field(repr=False, compare=False)
    _model: Callable[[], Model] = field(repr=False, compare=False)

    @classmethod
    def of(
        cls,
        attributes: Mapping[str, Stored],
        time: float,
        last: Mapping[str, Stored],
        methods: Stored,
        data: Callable[[], "xarray.Dataset"],
        model: Callable[[], Model],
    ) -> "RunAnswer":
        """The answer from the last frame, with the cells' volumes if they differ, and each frame's code of method."""
        species = attributes["mottle_species"].split()
        names = attributes["mottle_methods"].split()
        first = last[species[0]]
        inside = ~outside if np.ndim(first) and (outside := np.isnan(first)).any() else None
        return cls(
            attributes["title"],
            float(time),
            int(last["mottle_steps"]),
            names[methods[-1]],
            tuple(names[code] for code, _ in groupby(methods.tolist())),
            len(methods),
            {name: Summary.of(last[name], inside, last.get(VOLUME)) for name in species},
            {name: float(last[name]) for name in attributes["mottle_measures"].split()},
            *read_firings(attributes, float(time), last, model),
            data,
            model,
        )

    @cached_property
    def data(self) -> "xarray.Dataset":
        """Every frame, over (time, x, y, z) or (time, node)."""
        return self._data()

    @cached_property
    def model(self) -> Model:
        """The model as it was run."""
        return self._model()

    def movie(self, path: str | PathLike[str], *, species: str | None = None, skin: float | None = None) -> None:
        """Write the frames as an MP4 or GIF."""
        from mottle.results.movie import write_movie

        write_movie(self.data, output_path(path, MOVIES), species, skin)

    def _figure(self, **options: Any) -> "Figure":
        from mottle.results.run_figure import run_figure

        return run_figure(self.data, **options)

    def __str__(self) -> str:
        used = "" if self.method == map_method().name else f" of {', then '.join(dict.fromkeys(self.methods))}"
        subject = f"{self.name} stopped" if self.stopped else self.name
        lines = [f"{subject} at t = {self.time:.10g}, after {counted(self.steps, 'step')}{used}:"]
        shown = {**self.final, **{name: f"{value:.6g}" for name, value in self.measures.items()}}
        shown |= {f"events[{number}]": in_words(firings) for number, firings in enumerate(self.events)}
        return "\n".join(lines + [f"  {name:{max(map(len, shown))}}  {value}" for name, value in shown.items()])


def open_run(path: str | PathLike[str]) -> RunAnswer:
    """Read a saved run. Its frames stay on disk until they are used."""
    from mottle.results.netcdf import DAMAGED, SavedRun, open_dataset

    saved = SavedRun(Path(path))
    try:
        if saved.lost:
            message = f"this file is cut short, and lacks {counted(saved.lost, 'frame')}"
            warn(f"{message}. Copy it again, or compute them with --resume.", Place(str(path)))
        if not len(saved):
            raise ModelError("this run was stopped before its first frame. Run it again.", Place(str(path)))
        attributes = saved.attributes
        [last] = saved.rows(len(saved) - 1)
        if VOLUME in saved.file.variables:
            last = {**last, VOLUME: saved.file[VOLUME][:]}
        inputs = saved.inputs()
        whole = Path(path).absolute()
        methods = saved.file["mottle_method"][: len(saved)]
        return RunAnswer.of(
            attributes,
            last[saved.time],
            last,
            methods,
            lambda: open_dataset(whole),
            lambda: unpack_model(attributes, inputs),
        )
    except (KeyError, IndexError, ValueError):
        raise ModelError(DAMAGED, Place(str(path))) from None
    finally:
        saved.close()
