"""Runs one search, from claiming its folder to the winner's fresh runs."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qnetopt.common.errors import InputError, Interrupted
from qnetopt.common.results import SearchResult
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.execution.lanes import one_thread
from qnetopt.execution.pools import Workers
from qnetopt.execution.tasks import Setup
from qnetopt.released.defaults import as_begun
from qnetopt.storage.folders import default_folder
from qnetopt.storage.journal import Journal
from qnetopt.storage.ledger import Closed
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import RUN
from qnetopt.storage.writer import Writer
from qnetopt.study.earlier.gather import gathered, mention_neighbour
from qnetopt.study.final.runs import confirm
from qnetopt.study.measure import measure
from qnetopt.study.search.budget import Meter
from qnetopt.study.search.learner import Learner
from qnetopt.study.search.loop import Search
from qnetopt.study.search.recorder import Recorder
from qnetopt.study.status import Watch


def run(
    experiment: Experiment,
    out: Path | None,
    workers: Workers,
    watch: Watch,
    neighbours: list[Path] | None = None,
    check: bool = True,
) -> SearchResult:
    """Search, or go on searching, and return what result.json holds.

    A search that is one of many gets a list of `neighbours` to learn from, if only an empty one. An
    experiment without a search only gets its runs, and the checks of its simulator if it is to `check`.
    """
    experiment = experiment.for_running()
    # The code is read before its identity is, so that an edit in between is noticed.
    setups = {key: Setup.for_experiment(experiment, key) for key in experiment.simulators}
    folder = out or default_folder(experiment, Identity.of(experiment))
    journal = Journal(folder)
    header = journal.header() if experiment.space.conditions and journal.path.is_file() else None
    begun = as_begun(experiment, header)
    if begun is not experiment:
        return run(begun, out, workers, watch, neighbours, check=check)
    if not experiment.has_search:
        with (
            _writing(experiment, folder, out is None, lambda closed: None) as writer,
            contextlib.ExitStack() as pools,
        ):
            [recorder] = _recorders(writer, setups, workers, pools, needed=not writer.ledger.finished)
            return writer.save_result("complete", **measure(recorder, watch, check))
    # The learner comes first, as the limit on threads holds only for the libraries that are loaded.
    learner = Learner(experiment)
    with _writing(experiment, folder, out is None, learner.tell) as writer:
        if not (writer.ledger.opened or writer.ledger.earlier):
            if experiment.learn_from or neighbours:
                writer.write(gathered(experiment, neighbours or []))
            elif neighbours is None:
                mention_neighbour(experiment, folder)
        return writer.save_result("complete", **_search_and_confirm(writer, learner, setups, workers, watch))


@contextlib.contextmanager
def _writing(
    experiment: Experiment, folder: Path, by_default: bool, learn: Callable[[Closed], None]
) -> Iterator[Writer]:
    """Claim and open a run's folder, and leave a result in it however the work ends."""
    with claimed(folder, RUN), experiment.document.locating(), one_thread():
        writer = Writer(experiment, folder, by_default, learn)
        try:
            yield writer
        except InputError:
            if writer.journal.appended:
                writer.save_result("failed")
            raise
        except KeyboardInterrupt:
            raise Interrupted(writer.save_result("interrupted")) from None
        finally:
            writer.close()


def _recorders(
    writer: Writer, setups: dict[str, Setup], workers: Workers, pools: contextlib.ExitStack, needed: bool
) -> list[Recorder]:
    """Return a recorder for each setup, whose pool `pools` will close."""
    recorders: list[Recorder] = []
    for key, setup in reversed(setups.items()):  # a missing final engine shows before the search
        setup.code.update(writer.header["code"].get(key, {}))
        pool = pools.enter_context(workers.open(setup, writer.folder / "simulator.log", needed))
        recorders.insert(0, Recorder(Dispatcher(pool), writer, key))
    return recorders


def _search_and_confirm(
    writer: Writer, learner: Learner, setups: dict[str, Setup], workers: Workers, watch: Watch
) -> dict[str, Any]:
    """Search, make the fresh runs, and return the parts of result.json that come from them."""
    with contextlib.ExitStack() as pools:
        is_over = writer.ledger.finished and Meter(writer.experiment, writer.ledger).spent()
        recorders = _recorders(writer, setups, workers, pools, needed=not is_over)
        search = Search(recorders[0], learner, watch)
        search.run()
        search.conclude()
        return confirm(recorders, search, watch) | search.load()
