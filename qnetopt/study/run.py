"""One search, from claiming its folder to the winner's fresh runs."""

import contextlib
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from qnetopt.common.errors import Interrupted
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.execution.pools import Workers
from qnetopt.execution.tasks import Setup
from qnetopt.simulators import Simulator
from qnetopt.storage.folders import default_folder
from qnetopt.storage.ledger import BEST
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import RUN
from qnetopt.storage.writer import Writer
from qnetopt.study.final import confirm
from qnetopt.study.learner import Learner
from qnetopt.study.search import Search
from qnetopt.study.status import Watch


def run(experiment: Experiment, out: Path | None, workers: Workers, watch: Watch) -> dict[str, Any]:
    """Search, or go on searching, and return what result.json holds."""
    experiment.require_search()
    folder = out or default_folder(experiment, Identity.of(experiment))
    learner = Learner(experiment)  # first, as the limit holds only for the libraries that are loaded
    # A sum split over threads rounds differently for each number of them, in a replay too.
    with claimed(folder, RUN), experiment.document.locating(), threadpool_limits(1):
        writer = Writer(experiment, folder, out is None, learner.tell)
        try:
            return writer.save_result("complete", **_search_and_confirm(writer, learner, workers, watch))
        except KeyboardInterrupt:
            raise Interrupted(writer.save_result("interrupted")) from None
        finally:
            writer.journal.close()


def _search_and_confirm(writer: Writer, learner: Learner, workers: Workers, watch: Watch) -> dict[str, Any]:
    experiment = writer.experiment
    with contextlib.ExitStack() as pools:

        def dispatcher_of(simulator: Simulator) -> Dispatcher:
            setup = Setup(simulator, experiment.space, experiment.file.timeout)
            return Dispatcher(pools.enter_context(workers.open(setup, writer.folder / "simulator.log")))

        # Loaded first, so that a missing engine shows before the search and not after it.
        final = experiment.final and dispatcher_of(experiment.final[1])
        search = Search(writer, learner, dispatcher_of(experiment.simulator), watch)
        search.run()
        if BEST not in writer.ledger.batches:
            winner = {"point": search.winner(), "dependence": learner.optimizer.dependence()}
            writer.write({"type": "final", "of": BEST, "runs": experiment.file.final_runs} | winner)
        return confirm(writer, final or search.dispatcher, watch)
