"""The `metro` simulator's settings, and their translation for its two engines."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, under
from qnetopt.common.settings import complaint
from qnetopt.simulators.external.interpreter import Interpreter, refuse_unused
from qnetopt.simulators.interface import Columns, Foreign, Runs
from qnetopt.simulators.metro.routes import Routes
from qnetopt.simulators.topology import Networked, Topology
from qnetopt.simulators.tunable import Tunable
from qnetopt.space import Axis

Seconds = Annotated[float, Tunable(1e-6, 1e5)]
Share = Annotated[float, Tunable(0, 1)]
Positive = Annotated[float, Tunable(0, above=True)]

# In the order of the kernel's `timing` columns.
TIMES = ("duration_s", "lead_s", "lead_step_s", "min_window_s", "max_window_s", "retry_s")
COUNTS = ("lead_steps", "min_size")
LONGEST_FRAME_NS = 10_000
NO_SEQUENCE = (
    "Install the extra with pip install '.[sequence]' in qnetopt's folder, or name a Python that has "
    "SeQUeNCe in simulator.interpreter. engine: native gives the same completed requests without it."
)


class Metro(Networked):
    """Nodes of a metropolitan network that book each other's memories."""

    topology: Topology = Field("chicago", validate_default=True)  # type: ignore[assignment]
    """The network: see Topology."""
    memories: Annotated[int | list[int] | None, Tunable(1, 100_000, whole=True, vector=True)] = None
    """One value, or one per node. A SeQUeNCe topology file's `memo_size` is the default."""
    duration_s: Seconds = 20.0
    """The simulated time of one run."""
    engine: Literal["native", "sequence"] = "native"
    """qnetopt's own fast model, or SeQUeNCe's full stack in a child process."""
    interpreter: Interpreter | None = None
    """The Python that has SeQUeNCe, if this one does not."""
    utility: Annotated[str, Tunable(options=("completed", "served", "pairs"))] = "completed"
    """Requests whose window ended; or, with `sequence`, those of them that got a pair, or the pairs."""
    lead_s: Seconds = 1.0
    """The shortest time from a request to its window."""
    lead_step_s: Annotated[float, Tunable(0, 1e3)] = 0.1
    """The step between the possible times to a window."""
    lead_steps: Annotated[int, Tunable(1, 1000, whole=True)] = 10
    """The number of possible times to a window."""
    min_window_s: Seconds = 1.0
    """The shortest window."""
    max_window_s: Seconds = 2.0
    """The longest window."""
    retry_s: Seconds = 1.0
    """The pause after a rejection."""
    min_size: Annotated[int, Tunable(1, 100_000, whole=True)] = 10
    """The fewest memories that a request asks for. It asks for less than half of its node's."""
    min_fidelity: Annotated[float, Tunable(0, 1, above=True)] = 0.8
    """The lowest target fidelity. This and all below need `sequence`."""
    max_fidelity: Annotated[float, Tunable(0, 1, above=True)] = 1.0
    """The highest target fidelity."""
    memory_efficiency: Share = 0.75
    """The chance that an excited memory emits a photon."""
    memory_frequency_hz: Positive = 2e4
    """How often a memory can be excited."""
    memory_coherence_s: Positive = 1.3
    """How long a memory keeps a pair."""
    memory_fidelity: Annotated[float, Tunable(0.5, 1)] = 0.991
    """The fidelity of a new pair: above 0.5."""
    detector_efficiency: Share = 0.8
    """The chance that a detector sees a photon."""
    detector_count_rate_hz: Positive = 5e7
    """The inverse of a detector's dead time."""
    detector_resolution_ps: Annotated[int, Tunable(1, 10**9, whole=True)] = 100
    """A detector's time resolution."""
    attenuation_db_per_km: Annotated[float, Tunable(0)] = 0.2
    """The attenuation of the fibre."""
    channel_frame_ns: Positive = 20.0
    """The time frame of a quantum channel's multiplexing."""
    gate_fidelity: Share = 0.99
    """The fidelity of a swap's gates. It scales `swap_degradation` by gate_fidelity / 0.99."""
    swap_success: Share = 0.64
    """The chance that a swap succeeds."""
    swap_degradation: Share = 0.99
    """The factor by which a swap lowers the fidelity, at a gate fidelity of 0.99."""

    @cached_property
    def routes(self) -> Routes:
        graph = self.graph
        with under("topology"):
            return Routes.of(graph)

    def given(self, name: str) -> Any:
        if name == "memories" and self.memories is None and self.graph.memories:
            try:
                return self.tunables()[name].validate(self.graph.memories)
            except ValueError as error:
                raise InputError(
                    f"has a memo_size that {complaint(self.graph.memories, str(error))}", "topology"
                ) from None
        return super().given(name)

    def outputs(self) -> tuple[list[str], list[str]]:
        if self.engine == "native":
            return self.graph.nodes, []
        families = ("completed", "served", "pairs", "accepted", "rejected", "throughput_hz")
        return self.graph.nodes, [f"{family}.{node}" for family in families for node in self.graph.nodes]

    def check(self, tuned: Mapping[str, Axis]) -> None:
        super().check(tuned)
        span = {name: self.extremes(name, tuned) for name in self.tunables()}
        self._check_ranges(span)
        self._check_limits(span)
        if self.engine == "native":
            self._refuse_quantum_layer(span)
            return
        frame_ns = max(span["channel_frame_ns"])
        if frame_ns > LONGEST_FRAME_NS:
            constraint = f"must be at most {LONGEST_FRAME_NS:,}, or SeQUeNCe loses picoseconds and raises"
            raise InputError(complaint(frame_ns, constraint), "channel_frame_ns")
        lowest = {name: min(values) for name, values in span.items()}
        self._refuse_what_crashes(lowest, max(span["max_fidelity"]))

    def _check_ranges(self, span: dict[str, list[Any]]) -> None:
        """Raise InputError if a window can open before its request is answered, or a range be empty."""
        needed = self.routes.longest_round_trip_s
        if min(span["lead_s"]) <= needed:
            constraint = (
                f"must exceed the longest round trip of a request, {needed:g} s. Are the lengths in km?"
            )
            raise InputError(f"is {min(span['lead_s']):g}, but {constraint}", "lead_s")
        for low, high in [("min_window_s", "max_window_s"), ("min_fidelity", "max_fidelity")]:
            if max(span[low]) > min(span[high]):
                raise InputError(
                    complaint(max(span[low]), f"must not exceed {high} ({min(span[high]):g})"), low
                )

    def _check_limits(self, span: dict[str, list[Any]]) -> None:
        """Raise InputError if a run can pass the limit on memory or on events."""
        nodes = len(self.graph.nodes)
        if nodes**2 * (max(span["memories"]) // 32 + 1) > limits.STORED_PAIRS:
            raise InputError(
                f"is too large for {nodes} nodes: bookings would pass the limit on memory.", "memories"
            )
        requests = nodes * max(span["duration_s"]) / min(*span["retry_s"], *span["lead_s"])
        if requests * nodes > limits.EVENTS_PER_RUN:
            raise InputError(
                f"allows more events than the limit of {limits.EVENTS_PER_RUN:.0e}.", "duration_s"
            )

    def _refuse_what_crashes(self, lowest: dict[str, Any], highest_target: float) -> None:
        """Raise InputError for settings that could make SeQUeNCe crash.

        SeQUeNCe purifies a pair that is below its target, and raises if its fidelity is 0.5 or less.
        """
        if (raw := lowest["memory_fidelity"]) <= 0.5:
            raise InputError(
                complaint(raw, "must be above 0.5, or SeQUeNCe cannot purify"), "memory_fidelity"
            )
        hops = self.routes.most_hops
        kept = min(1.0, lowest["swap_degradation"] * lowest["gate_fidelity"] / 0.99)
        unpurified = raw**hops * kept ** (hops - 1)
        purified = lowest["min_fidelity"] ** 2 * kept
        worst = max(unpurified, purified)
        if hops > 1 and worst <= 0.5 and (worst < highest_target or not kept):
            names = ["swap_degradation", "gate_fidelity", "min_fidelity", "memory_fidelity"]
            name = min(names, key=lambda name: lowest[name] / Metro.model_fields[name].default)
            raise InputError(
                f"is {lowest[name]:g}, which lets a swap give a fidelity of {worst:.2g}, and SeQUeNCe "
                "cannot purify one of 0.5 or less. Raise it, until min_fidelity² × swap_degradation × "
                "gate_fidelity / 0.99 is above 0.5.",
                name,
            )

    def _refuse_quantum_layer(self, span: dict[str, list[Any]]) -> None:
        """Raise InputError for a setting that the native engine would ignore, unless it has its default."""
        refuse_unused(self.interpreter, "sequence")
        for name, values in span.items():
            if name in (*TIMES, *COUNTS, "memories"):
                continue
            if set(values) != {Metro.model_fields[name].default}:
                raise InputError(
                    "needs the quantum layer, and engine: native simulates the bookings alone. "
                    "Use engine: sequence, in simulator or in final_simulator.",
                    name,
                )

    def simulate_columns(self, columns: Columns, seeds: Array) -> Runs:
        return Runs(self.graph.nodes, self.tallies(columns, seeds)[:, 0])

    def tallies(self, columns: Columns, seeds: Array) -> Array:
        """Return the numbers of requests, as an array of runs × (completed, accepted, rejected) × nodes."""
        from qnetopt.simulators.metro.kernel import simulate

        runs = len(seeds)
        timing = np.empty((runs, len(TIMES) + len(COUNTS)), np.int64)
        for i, name in enumerate(TIMES + COUNTS):
            value = columns[name][:, 0] if name in columns else getattr(self, name)
            timing[:, i] = value * 1e9 + 0.5 if name in TIMES else value
        memories = self.table("memories", columns, runs, np.int64)
        return simulate(memories, timing, self.routes.next_hop, self.routes.delay_ns, seeds)

    def foreign(self) -> Foreign | None:
        if self.engine == "native":
            return None
        load = {"source": Path(__file__).with_name("sequence_engine.py").read_text("utf-8")}
        return Foreign(load, self.interpreter, needs={"sequence": NO_SEQUENCE})

    def request(self, point: dict[str, Any]) -> dict[str, Any]:
        return {name: self.setting(name, point) for name in self.tunables()} | {
            "nodes": self.graph.nodes,
            "fibres": [[a, b, km] for (a, b), km in zip(self.graph.edges, self.routes.km, strict=True)],
            "next_hop": self.routes.next_hop.tolist(),
            "delay_ns": self.routes.delay_ns.tolist(),
        }
