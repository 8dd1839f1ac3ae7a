"""Runs the search loop: ask, simulate, journal, tell."""

import logging
import math
from dataclasses import replace
from typing import Any

from qnetopt.common.arrays import Array
from qnetopt.config.run_counts import least_final_runs
from qnetopt.execution.dispatch import QUICK_S
from qnetopt.optimizers.interface import UNPLANNED, Proposal
from qnetopt.released.records import is_format_1
from qnetopt.simulators.external.user import UserSimulator
from qnetopt.simulators.interface import Kernel
from qnetopt.storage.ledger import BEST, Closed
from qnetopt.study.search.eager import Eager
from qnetopt.study.search.final_count import final_count
from qnetopt.study.search.steps import Belief, Steps
from qnetopt.study.seeding import require_seed_to_matter

IDLE = 0.5  # a lower busy share of the workers gets advice
NOTICEABLE_S = 2.0  # a shorter search gets no such advice
MOST_LAST_TRIES = 3  # runs at full effort, where a search has ended without one that succeeded
LEAD_SHARE = 0.05  # of the budget, for the points that earlier searches suggest
MOST_LEADS = 8  # such points


class Search(Steps):
    """One search, from its first proposal to the record of its winner or front."""

    def run(self) -> None:
        """Search until the budget is spent or the optimizer has no point left."""
        ledger = self.ledger
        method = self.experiment.method
        if self.experiment.file.schedule == "eager" and not self.experiment.eager:
            logging.getLogger("qnetopt").info("%s cannot be eager, so it stays on cycles.", method.kind)
        self._open_given()
        while True:
            if self._seed_check_is_due() and not self.dispatcher.in_flight:
                self._check_seed()
            eager = self._overlapping() and not self.dispatcher.in_flight
            if eager:
                Eager(self).run(self._overlapping)
            elif not (ledger.open or self._open_cycle()):
                break
            self._simulate()
            if any(opened.made for opened in ledger.open.values()):
                self._close_cycle()
            elif eager == self._overlapping():
                break  # if the time ran out while asking, a larger budget will find the proposal open
        if not ledger.any_succeeded:
            self._make_one_full_run()
        if not is_format_1(ledger.header):  # a released folder stays as it is, until the search goes on
            self.writer.tables.pool()
        self.refresh(self.learner.model, last=True)
        if ledger.finished and not (self.writer.folder / "model.pkl").exists():  # the journal rebuilds it
            self.learner.catch_up(self.meter.progress(workers=1))  # counting them would start a cluster
            self.writer.save_model(self.learner.model())

    def _make_one_full_run(self) -> None:
        """Try the best points of cheap or earlier runs, beyond the budget if need be, until one succeeds."""
        seen = self.learner.seen
        for source in filter(None, [seen, seen.cheap]):
            for point in source.points[source.ranking()[:MOST_LAST_TRIES]]:
                self.open(Proposal(point[None], 1), given=True, within_budget=False)
                proposal = self.ledger.opened - 1
                for done in self.dispatcher.make(*self.ledger.open[proposal].batch.missing()):
                    self.keep(replace(done, of=proposal) if done else None)
                self._close_cycle()
                if self.ledger.any_succeeded:
                    return
        self.give_up()

    def conclude(self) -> None:
        """Journal the winner or the front, unless that was done."""
        ledger = self.ledger
        optimizer = self.learner.optimizer
        runs = self.final_runs
        least_each = max(least_final_runs(self.experiment.goal), 2)  # for an error
        most = max(min(self.experiment.file.front_points, runs // least_each), 1)
        if BEST in ledger.batches or (ledger.front and ledger.front["most"] == most):
            return
        self.learner.catch_up(self.progress())
        if ledger.goal.several:
            record = {
                "type": "front",
                "points": ledger.space.canonical(self.learner.front(most)),
                "most": most,
            }
        else:
            point = self.learner.recommend()
            assert point is not None
            record = self.winner_record(ledger.space.canonical(point))
            record["dependence"] = optimizer.dependence()
            if ledger.space.conditions:
                record["branches"] = bests = self.learner.branches()
                record["branch_gaps"] = self.learner.findings(bests, within_branches=True)
        record["troubles"] = getattr(optimizer, "troubles", [])
        record["stopped_by"] = self.meter.ended_by()
        if runs < self.experiment.file.final_runs:
            record["affordable_runs"] = runs
            note = "The runs are slow, so %s final runs are made, and not %s. Set final_runs to change that."
            logging.getLogger("qnetopt").info(note, f"{runs:,}", f"{self.experiment.file.final_runs:,}")
        self.writer.write(record | {"replaced": []})

    def winner_record(self, point: Array) -> dict[str, Any]:
        """Return the journal's record of a winner, with what the models say of its gap."""
        self.learner.catch_up(self.progress())
        [finding] = self.learner.findings(point[None])
        return {"type": "final", "of": BEST, "runs": self.final_runs, "point": point, "gap": finding}

    @property
    def final_runs(self) -> int:
        """Return how many fresh runs the winner gets. Once there is a winner, no clock changes that."""
        file = self.experiment.file
        if "final_runs" in file.model_fields_set:
            return file.final_runs
        if self.ledger.finished:
            return int(self.ledger.conclusion.get("affordable_runs", file.final_runs))
        workers = max(self.dispatcher.pool.slots(), self.ledger.load.workers, 1)
        return final_count(self.experiment, self.ledger.load.recent_run_s, workers, self.ledger.seconds)

    def safer(self, point: Array, margins: Array, runs: int) -> Array | None:
        """Return another winner by the optimizer's models, once `runs` fresh runs gave these margins."""
        self.learner.catch_up(self.progress())
        return self.learner.safer(point, margins, runs)

    def load(self) -> dict[str, Any]:
        """Return for result.json how busy the workers were, with advice if they were often idle.

        Quick runs are mostly overhead, whatever the schedule, so they get no entry.
        """
        load = self.ledger.load
        experiment = self.experiment
        if load.workers < 2 or (self.run_s or 0) < QUICK_S:
            return {}
        busy = min(load.busy_s / load.offered_s, 1)
        advice = None
        if busy < IDLE and self.ledger.seconds > NOTICEABLE_S and not experiment.eager:
            advice = "Each cycle waits for its slowest run. Set schedule: eager"
            advice += "." if experiment.method.optimizer.eager else ", with the optimizer auto, random or ax."
        return {"workers": {"count": load.workers, "busy": round(busy, 3), "advice": advice}}

    def _open_given(self) -> None:
        """Open the user's starting points, and then the guides' leads."""
        ledger = self.ledger
        learner = self.learner
        starts = self.experiment.start_from
        learner.begin(ledger.earlier)
        if not ledger.opened and len(starts):
            self.open(Proposal(starts), given=True)
        start_proposals = 1 if len(starts) else 0
        if learner.guides and ledger.opened == start_proposals:
            runs = LEAD_SHARE * (self.meter.progress(1).planned_runs or UNPLANNED)
            runs_each = self.experiment.file.runs_per_point
            if learner.optimizer.replicates:
                runs_each = math.ceil(runs / (2 * MOST_LEADS))
            leads = learner.leads(min(math.ceil(runs / runs_each), MOST_LEADS))
            self.open(Proposal(leads, runs_each), given=True)

    def _overlapping(self) -> bool:
        """Return whether planning should overlap the runs now, as the eager schedule has it.

        Quick runs keep no worker waiting for long, and cost less in cycles.
        """
        unknown = self.dispatcher.run_s is None and isinstance(self.experiment.simulator, Kernel)
        return self.experiment.eager and not (self.dispatcher.quick or unknown or self._seed_check_is_due())

    def _seed_check_is_due(self) -> bool:
        """Return whether to check now that the simulator heeds its seed.

        An eager search would have to let its workers run dry, so it waits for a repeat that agrees.
        """
        ledger = self.ledger
        if not isinstance(self.experiment.simulator, UserSimulator) or ledger.latest_best is None:
            return False
        if "search" in ledger.seed_checks or ledger.repeats.differed or ledger.finished or self.meter.spent():
            return False
        return ledger.repeats.agreed or not self.experiment.eager

    def _check_seed(self) -> None:
        assert self.ledger.latest_best
        require_seed_to_matter(self.dispatcher, self.experiment.goal, self.ledger.latest_best)
        self.writer.write({"type": "seeds", "stage": "search"})

    def _open_cycle(self) -> bool:
        """Ask the optimizer for a proposal if budget is left, and return whether one was opened."""
        if self.meter.spent():
            return False
        self.learner.catch_up(self.progress())
        start = self.meter.seconds()
        proposal = self.learner.ask(self.progress(), self.ledger.opened)
        return self.open(proposal, self.meter.seconds() - start)

    def _simulate(self) -> None:
        """Make runs until the oldest open proposal has all of its own. The next may have begun."""
        ledger = self.ledger
        dispatcher = self.dispatcher
        oldest = min(ledger.open, default=None)
        ahead = len(ledger.open) == 1 and self._may_ask_ahead() and self._open_cycle()
        for proposal in ledger.open:
            if proposal not in dispatcher.orders:
                self.dispatch(proposal)
        while dispatcher.start(self.stopped):
            if ahead and oldest not in dispatcher.orders:
                return
            self.keep(dispatcher.collect())
            self.refresh(self.learner.model)
        dispatcher.orders.clear()
        self.give_up_if_hopeless()

    def _may_ask_ahead(self) -> bool:
        """Return whether the next proposal may be asked for before this one's results are told.

        The workers then need not wait for a cycle's bookkeeping, and no result changes.
        """
        budget = self.meter.budget
        counts_runs = budget.cycles is None and budget.time is None and budget.gap is None
        is_blind = self.learner.optimizer._blind
        return is_blind and counts_runs and self.ledger.any_succeeded and not self._seed_check_is_due()

    def _close_cycle(self) -> None:
        """Close the proposals whose runs have ended. The optimizer is fitted only after the last."""
        *others, last = [
            proposal
            for proposal, opened in self.ledger.open.items()
            if opened.made and proposal not in self.dispatcher.orders
        ]

        def learn(closed: Closed) -> Belief:
            self.learner.tell(closed)
            errors = {} if others else self.learner.fit(self.progress())
            look = self.ledger.closing.get("gap")
            return Belief(self.learner.best(), errors, look if others else self.look_at_gap(look))

        while others:  # `learn` reads this list to tell whether it has the last proposal
            self.close(others[0], None, learn, {"training_s": 0, "acquisition_s": 0})
            del others[0]
        times: dict[str, float] | None = None
        if self._may_ask_ahead():
            times = {"training_s": 0, "acquisition_s": 0}
        self.close(last, None, learn, times)
        self.refresh(self.learner.model)
