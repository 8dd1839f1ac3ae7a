"""The `switch` simulator's settings, and their translation for its two engines."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.simulators.external.interpreter import Interpreter, refuse_unused
from qnetopt.simulators.interface import Columns, Foreign, Kernel, Runs
from qnetopt.simulators.switch.utility import WORTH, utility
from qnetopt.simulators.tunable import Tunable
from qnetopt.space import Axis

NO_NETSQUID = (
    "NetSquid is licensed: register at https://netsquid.org, install version 0.10.3 and "
    "https://github.com/Luisenden/netsquid-qswitch in an environment of Python 3.7, and name that "
    "environment's python in simulator.interpreter. Or use engine: native, which is the same model."
)


class Switch(Kernel):
    """An entanglement switch that connects one server with several users."""

    server_km: Annotated[float | None, Tunable(0)] = None
    """The length of the server's link."""
    users_km: Annotated[list[float], Tunable(0, vector=True)] = Field()
    """The length of each user's link. Users are named user1, user2, ..."""
    alpha: Annotated[float | list[float] | None, Tunable(0, 1, vector=True)] = None
    """The bright-state population: one value, or one per link with the server's first."""
    buffer: Annotated[int | list[int], Tunable(1, 10**6, whole=True, vector=True)] = 20
    """The pairs that a link can store: one value, or one per link."""
    attempt_s: Annotated[float | list[float], Tunable(0, above=True, vector=True)] = 0.001
    """The time between attempts: one value, or one per link."""
    attenuation_db_per_km: Annotated[float, Tunable(0)] = 0.2
    """The attenuation of the fibre."""
    duration_s: Annotated[float, Tunable(0, above=True)] = 5.0
    """The simulated time of one run."""
    coherence_s: Annotated[float | None, Tunable(0, above=True)] = None
    """Stored pairs decay as w → w·exp(−age / coherence_s). Without it they keep."""
    utility: Annotated[str, Tunable(options=tuple(WORTH))] = "distillable"
    """What a pair of a given fidelity is worth."""
    engine: Literal["native", "netsquid"] = "native"
    """qnetopt's own fast model, or NetSquid in a child process."""
    interpreter: Interpreter | None = None
    """The Python that has NetSquid."""

    @cached_property
    def users(self) -> list[str]:
        """Return the names of the users: user1, user2 and so on."""
        if not isinstance(self.users_km, list) or not 1 <= len(self.users_km) <= limits.NODES:
            problem = f"must be a list of 1 to {limits.NODES:,} lengths, such as [10, 20]."
            raise InputError(problem, "users_km")
        return [f"user{i + 1}" for i in range(len(self.users_km))]

    def labels(self, name: str) -> list[str]:
        links = len(self.users)
        if name != "users_km":
            links += 1  # the server's
        return [str(i) for i in range(links)]

    def outputs(self) -> tuple[list[str], list[str]]:
        return self.users, self._metrics

    def network(self) -> dict[str, Any]:
        hub = len(self.users) + 1
        return {
            "nodes": ["server", *self.users, "switch"],
            "edges": [[i, hub] for i in range(hub)],
            "hub": True,
        }

    def check(self, tuned: Mapping[str, Axis]) -> None:
        links = len(self.users) + 1
        super().check(tuned)
        self.extremes("server_km", tuned)
        attempts = max(self.extremes("duration_s", tuned)) / min(self.extremes("attempt_s", tuned))
        alphas = self.extremes("alpha", tuned)
        events = 2 * links * max(alphas) * attempts
        if events > limits.EVENTS_PER_RUN:
            raise InputError(
                f"allows {events:.1e} pairs in a run, above the limit of {limits.EVENTS_PER_RUN:.0e}. "
                "Shorten it, or lengthen attempt_s.",
                "duration_s",
            )
        if links * max(self.extremes("buffer", tuned)) > limits.STORED_PAIRS:
            raise InputError(f"adds up to more than the limit of {limits.STORED_PAIRS:,} pairs.", "buffer")
        if self.engine == "native":
            refuse_unused(self.interpreter, "netsquid")
        elif self.coherence_s is not None or "coherence_s" in tuned:
            problem = "cannot be honoured by netsquid, whose memories have no noise. Use engine: native."
            raise InputError(problem, "coherence_s")
        elif min(alphas) == 0 or max(alphas) > 0.75:
            raise InputError(
                "must be above 0 and at most 0.75 with netsquid. Or use engine: native.", "alpha"
            )

    def simulate_columns(self, columns: Columns, seeds: Array) -> Runs:
        from qnetopt.simulators.switch.kernel import simulate

        runs = len(seeds)
        alpha = self.table("alpha", columns, runs)
        duration_s = self.column("duration_s", columns, runs)
        km = np.column_stack([self.column("server_km", columns, runs), self.table("users_km", columns, runs)])
        # A photon travels to the midpoint, half the link.
        eta = np.exp(-0.05 * np.log(10) * self.column("attenuation_db_per_km", columns, runs)[:, None] * km)
        expected = 2 * eta * alpha / self.table("attempt_s", columns, runs) * duration_s[:, None]
        decays = self.coherence_s is not None or "coherence_s" in columns
        decay = duration_s / self.column("coherence_s", columns, runs) if decays else np.zeros(runs)
        pairs, kept = simulate(expected, self.table("buffer", columns, runs, np.int64), decay, seeds)

        werner = 1 - 4 * alpha / 3
        delivered = werner[:, :1] * werner[:, 1:]
        if decays:
            delivered *= kept / np.where(pairs > 0, pairs, np.nan)
        rate_hz = pairs / duration_s[:, None]
        fidelity = (3 * delivered + 1) / 4
        if "utility" in columns:
            chosen = [columns["utility"] == name for name in WORTH]
            utilities = np.select(chosen, [utility(name, rate_hz, fidelity) for name in WORTH])
        else:
            utilities = utility(self.utility, rate_hz, fidelity)
        metrics = dict(zip(self._metrics, [*rate_hz.T, *fidelity.T], strict=True))
        return Runs(self.users, utilities, metrics)

    @cached_property
    def _metrics(self) -> list[str]:
        return [f"{metric}.{user}" for metric in ("rate_hz", "fidelity") for user in self.users]

    def foreign(self) -> Foreign | None:
        if self.engine == "native":
            return None
        load = {"source": Path(__file__).with_name("netsquid_engine.py").read_text("utf-8")}
        return Foreign(
            load, self.interpreter, needs=dict.fromkeys(["netsquid", "netsquid_qswitch"], NO_NETSQUID)
        )

    def request(self, point: dict[str, Any]) -> dict[str, Any]:
        return {name: self.setting(name, point) for name in self.tunables()}

    def response(self, params: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
        metrics = {name: result["metrics"].get(name, np.nan) for name in self._metrics}
        rate_hz, fidelity = np.reshape(list(metrics.values()), (2, -1))
        utilities = utility(params["utility"], rate_hz, fidelity).tolist()
        return {"utilities": dict(zip(self.users, utilities, strict=True)), "metrics": metrics}
