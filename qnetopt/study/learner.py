"""The optimizer of one search, with the generator for each of its steps."""

import logging

from qnetopt.common.arrays import Array
from qnetopt.common.seeds import Purpose, generator
from qnetopt.config.experiment import Experiment
from qnetopt.optimizers.interface import Progress, Proposal
from qnetopt.storage.ledger import Closed


class Learner:
    """A live search and a replay tell it the same cycles."""

    def __init__(self, experiment: Experiment) -> None:
        method, self.seed = experiment.method, experiment.file.seed
        self.kind = method.kind
        self.optimizer = method.optimizer(method.options, experiment.space, experiment.file.runs_per_point)
        self.told, self.fitted, self.outdated = 0, True, 0

    def tell(self, closed: Closed) -> None:
        optimizer, cycle = self.optimizer, closed.cycle
        if not cycle.given and closed.memo_version not in (optimizer.memo_version, *optimizer.older_memos):
            cycle, self.outdated = cycle.without_memo(), self.outdated + 1
        optimizer.tell(cycle, generator(self.seed, Purpose.TELL, closed.index))
        self.told, self.fitted = closed.index + 1, False

    def fit(self, progress: Progress) -> dict[str, float]:
        if self.outdated:
            logging.getLogger("qnetopt").warning(
                "Another version of %s began this search. This one goes on from its points and outputs "
                "alone, so the result can differ from an unbroken search's.",
                self.kind,
            )
        self.fitted, self.outdated = True, 0
        return self.optimizer.fit(progress, generator(self.seed, Purpose.FIT, self.told))

    def catch_up(self, progress: Progress) -> None:
        """After a resume, the optimizer has been told everything but has not trained."""
        if not self.fitted:
            self.fit(progress)

    def ask(self, progress: Progress) -> Proposal:
        return self.optimizer.ask(progress, generator(self.seed, Purpose.ASK, self.told))

    def recommend(self) -> Array | None:
        return self.optimizer.recommend(generator(self.seed, Purpose.RECOMMEND, self.told))
