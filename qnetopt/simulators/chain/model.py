"""The chain's settings, and the way from them to its kernels."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from qnetopt.common import limits
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, shown
from qnetopt.simulators.chain.approximation import RAREST, approximated
from qnetopt.simulators.interface import Columns, Kernel, Runs
from qnetopt.simulators.tunable import Tunable
from qnetopt.space import Axis
from qnetopt.space.space import elements_of

KM_PER_S = 200_000
IN_SLOTS = ("p_gen", "link_werner", "coherence_slots")
IN_KM = ("lengths_km", "distance_km", "alpha", "coherence_s", "modes", "attenuation_db_per_km")
PER_NODE, PER_REPEATER = ("coherence_slots", "coherence_s"), ("cutoff", "swap_order")
Many = float | list[float] | None


class Chain(Kernel):
    """A repeater chain with cut-offs, swap orders and distillation. Its objective is the key per slot."""

    default_objective: ClassVar[str | None] = "(1 - 2*h2((1 - werner)/2)) / wait_slots"

    links: Annotated[int | None, Tunable(1, limits.CHAIN_LINKS, whole=True)] = None
    """Their number, n, unless a list shows it. Nodes are named 0 to n, and links 0 to n − 1."""
    p_gen: Annotated[Many, Tunable(0, 1, above=True, vector=True)] = None
    """The chance of a pair in a slot: one value, or one per link."""
    link_werner: Annotated[Many, Tunable(0, 1, vector=True)] = None
    """A new pair's Werner parameter: one value, or one per link."""
    coherence_slots: Annotated[Many, Tunable(0, above=True, vector=True)] = None
    """A memory's coherence time: one value, or one per node. Without it, pairs keep."""
    p_swap: Annotated[float, Tunable(0, 1, above=True)] = 1.0
    """The chance that a swap succeeds."""
    protocol: Annotated[str, Tunable(options=("nested", "swap_asap"))] = "nested"
    """Swap in a fixed order, or as soon as possible."""
    cutoff: Annotated[int | list[int] | None, Tunable(0, 10**15, whole=True, vector=True)] = None
    """The slots that a pair may wait: one value, or with `nested` one per repeater, 1 to n − 1."""
    swap_order: Annotated[list[int] | None, Tunable(1, whole=True, vector=True, permutation=True)] = None
    """With `nested`: all the repeaters, the first to swap first. By default they halve the chain."""
    distill: Annotated[int | list[int], Tunable(0, 8, whole=True, vector=True)] = 0
    """With `nested`: the rounds of distillation, one value or one per link."""
    pairs: Annotated[int, Tunable(1, 10**7, whole=True)] = 100
    """The deliveries in a run, each from an empty chain."""
    lengths_km: Annotated[Many, Tunable(0, above=True, vector=True)] = None
    """With `alpha`, in place of `p_gen` and `link_werner`: one value, or one per link."""
    distance_km: Annotated[float | None, Tunable(0, above=True)] = None
    """In place of `lengths_km`: the whole length, in equal links."""
    alpha: Annotated[Many, Tunable(0, 0.75, above=True, vector=True)] = None
    """The bright-state population: one value, or one per link."""
    modes: Annotated[int | list[int], Tunable(1, 10**9, whole=True, vector=True)] = 1
    """The attempts that a link makes in a slot: one value, or one per link."""
    attenuation_db_per_km: Annotated[float, Tunable(0)] = 0.2
    """The loss of the fibre."""
    coherence_s: Annotated[Many, Tunable(0, above=True, vector=True)] = None
    """With lengths, in place of `coherence_slots`."""
    most_draws: Annotated[int, Tunable(1, 10**12, whole=True)] = 100_000
    """A run whose links make more pairs than this for each delivery is cut short."""

    @cached_property
    def count(self) -> int | None:
        """Of the links, where the settings fix it."""
        for name in self.tunables() if self.links is None else []:
            if isinstance(value := getattr(self, name), list | dict):
                return max(len(value) - (name in PER_NODE) + (name in PER_REPEATER), 1)
        return self.links

    def labels(self, name: str) -> list[str]:
        """None, for one value, where the links may differ in number."""
        if self.count is None or (name == "cutoff" and self.protocol == "swap_asap"):
            return []
        return [str(i) for i in range((name in PER_REPEATER), self.count + (name in PER_NODE))]

    def given(self, name: str) -> Any:
        if name == "swap_order" and self.swap_order is None and self.count and self.count > 1:
            return _halving(0, self.count)
        return self.count if name == "links" else getattr(self, name)

    def network(self) -> dict[str, Any] | None:
        if self.count is None:
            return None
        return {
            "nodes": self.labels("coherence_s"),
            "edges": [[i, i + 1] for i in range(self.count)],
            "line": True,
        }

    def check(self, tuned: Mapping[str, Axis]) -> None:
        fields = type(self).model_fields
        used = [name for name in fields if name in tuned or getattr(self, name) != fields[name].default]
        many = [name for name in used if (tuned[name].labels if name in tuned else _is_many(self, name))]
        self.extremes("links", tuned)
        if "links" in tuned and many:
            remedy = "Give it size: 1" if many[0] in tuned else "Give one value"
            raise InputError(
                f"has several values, but the number of links is a parameter. {remedy}.", many[0]
            )
        protocols = self.extremes("protocol", tuned)
        if "swap_asap" in protocols and "cutoff" in many:
            raise InputError("must be one value with swap_asap. As a parameter, give it size: 1.", "cutoff")
        for name in ("swap_order", "distill"):
            if name in used and "nested" not in protocols:
                raise InputError("has no use with swap_asap. Remove it, or use protocol: nested.", name)
        for name in PER_REPEATER:
            if name in used and self.count == 1 and "links" not in tuned and (name in tuned or name in many):
                raise InputError("has no use on one link, which has no repeater. Remove it.", name)
        super().check(tuned)
        if self.swap_order is not None and (
            not isinstance(self.swap_order, list) or sorted(self.swap_order) != [*range(1, self.count or 0)]
        ):
            problem = (
                f"is {shown(self.swap_order)}, but must list each repeater once, from 1 to the links less 1."
            )
            raise InputError(problem, "swap_order")
        in_slots, in_km = ([name for name in names if name in used] for names in (IN_SLOTS, IN_KM))
        if in_slots and in_km:
            remedy = "Give p_gen, link_werner and coherence_slots, or else lengths_km, alpha and coherence_s."
            raise InputError(f"cannot go with {in_km[0]}. {remedy}", in_slots[0])
        if {"lengths_km", "distance_km"} <= {*used}:
            raise InputError("cannot go with lengths_km. Remove one of the two.", "distance_km")
        for name in (
            ["alpha", "distance_km" if "distance_km" in used else "lengths_km"] if in_km else IN_SLOTS[:2]
        ):
            self.extremes(name, tuned)

    def outputs(self) -> tuple[list[str], list[str]] | None:
        """Not known while the parameters may hold the lengths."""
        in_km = self.lengths_km is not None or self.distance_km is not None
        return (
            ([], _metrics(in_km))
            if in_km or any(getattr(self, name) is not None for name in IN_SLOTS)
            else None
        )

    def caveats(self, point: Mapping[str, Any], objective: str | None) -> dict[str, str]:
        found, metrics = {}, point["metrics"]
        if share := metrics["cut_short"]["mean"]:
            found["cut_short"] = (
                f"This point hardly ever delivers, so {share:.1%} of its runs were cut short at most_draws. "
                "Their figures are approximations, whose error is not in the ±. Lengthen the cut-off, or "
                "raise most_draws."
            )
        if objective == self.default_objective:
            if (point["objective"]["mean"] or 0) < 0:
                found["no_key"] = (
                    f"There is no key: the Werner parameter is {metrics['werner']['mean']:.4f}, and a key "
                    "needs 0.78. The objective is not clipped at zero, so that a search can climb. Try "
                    "shorter cut-offs, distillation or better links."
                )
            if "wait_s" in metrics and {"lengths_km", "distance_km", "links"} & {*point["parameters"]}:
                found["per_slot"] = (
                    "The objective is the key per slot, but the parameters change how long a slot is. For "
                    "the key per second, write objective: (1 - 2*h2((1 - werner)/2)) / wait_s"
                )
        return found

    def simulate_columns(self, columns: Columns, seeds: Array) -> Runs:
        in_km = any(name in columns or getattr(self, name) is not None for name in IN_KM[:2])
        links = columns["links"][:, 0] if "links" in columns else np.full(len(seeds), self.count)
        protocols, found = self.column("protocol", columns, len(seeds), object), np.zeros((len(seeds), 4))
        if not len(seeds):  # to compile
            self._alike({name: np.zeros((0, 1)) for name in columns}, seeds, 2, self.protocol, in_km)
        for count, protocol in set(zip(links.tolist(), protocols.tolist(), strict=True)):
            rows = (links == count) & (protocols == protocol)
            own = {name: column[rows] for name, column in columns.items()}
            found[rows] = self._alike(own, seeds[rows], int(count), protocol, in_km)
        wait, werner, cut_short, slot_s = found.T
        values = [wait, werner, (3 * werner + 1) / 4, *[wait * slot_s] * in_km, cut_short]
        return Runs([], found[:, :0], dict(zip(_metrics(in_km), values, strict=True)))

    def _alike(self, columns: Columns, seeds: Array, links: int, protocol: str, in_km: bool) -> Array:
        """Per run: the wait, the Werner parameter, whether it was cut short, and a slot's seconds."""
        from qnetopt.simulators.chain import nested, swap_asap

        def table(name: str, width: int = 1, default: Any = np.inf, dtype: type = np.float64) -> Array:
            value = columns[name] if name in columns else getattr(self, name)
            value = elements_of(value, self.labels(name)) if isinstance(value, dict) else value
            found: Array = np.empty((len(seeds), width), dtype)
            if len(seeds):
                found[:] = default if value is None else value
            return found

        if in_km:
            km = np.minimum(table("lengths_km", links), table("distance_km") / links)
            alpha, slot_s = table("alpha", links), km.max(axis=1, keepdims=True) / KM_PER_S
            one_mode = np.minimum(2 * alpha * 10 ** (-0.05 * table("attenuation_db_per_km") * km), 1)
            with np.errstate(divide="ignore"):
                p_gen = -np.expm1(table("modes", links) * np.log1p(-one_mode))
            werner, rates = 1 - 4 * alpha / 3, slot_s / table("coherence_s", links + 1)
        else:
            p_gen, werner, slot_s = (
                table("p_gen", links),
                table("link_werner", links),
                np.zeros((len(seeds), 1)),
            )
            rates = 1 / table("coherence_slots", links + 1)
        p_gen, rates, cutoff = (
            np.maximum(p_gen, RAREST),
            np.minimum(rates, 1e3),
            table("cutoff", max(links - 1, 1)),
        )
        turn = table("swap_order", links - 1, _halving(0, links), np.int64).argsort(axis=1)
        distill, p_swap = table("distill", links, dtype=np.int64), table("p_swap")[:, 0]
        pairs, most = table("pairs", dtype=np.int64)[:, 0], table("most_draws")[:, 0]
        if protocol == "nested":
            sums = nested.simulate(p_gen, werner, rates, cutoff, turn, distill, p_swap, pairs, most, seeds)
        else:
            sums = swap_asap.simulate(p_gen, werner, rates, cutoff[:, 0].copy(), p_swap, pairs, most, seeds)
            cutoff, distill = cutoff / 2, 0 * distill  # all pairs of a delivery lie within one cut-off
        found = np.column_stack([sums[:, 1:3] / pairs[:, None], sums[:, 0] < pairs, slot_s])
        for r in np.flatnonzero(found[:, 2]):
            wait, found[r, 1] = approximated(
                *(own[r] for own in (p_gen, werner, rates, cutoff, turn, distill, p_swap))
            )
            found[r, 0] = wait if protocol == "nested" else max(wait, sums[r, 1] / (sums[r, 0] + 1))
        return found


def _metrics(in_km: bool) -> list[str]:
    return ["wait_slots", "werner", "fidelity", *["wait_s"] * in_km, "cut_short"]


def _is_many(chain: Chain, name: str) -> bool:
    return isinstance(getattr(chain, name), list | dict)


def _halving(start: int, end: int) -> list[int]:
    """The repeaters between two nodes, the middle one last."""
    middle = (start + end + 1) // 2
    return [*_halving(start, middle), *_halving(middle, end), middle] if end - start > 1 else []
