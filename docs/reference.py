"""Writes reference.md from the settings models. Run it with `make docs`."""

from pathlib import Path

from qnetopt.common import limits
from qnetopt.config.allocation import Allocation
from qnetopt.config.catalogue import keys_of
from qnetopt.config.effort import EffortKeys
from qnetopt.config.schema import Budget, Comparison, EarlierData, ExperimentFile
from qnetopt.goal import Constraint, Objective
from qnetopt.optimizers import OPTIMIZERS
from qnetopt.simulators import SIMULATORS
from qnetopt.simulators.external.command import ResultSource
from qnetopt.simulators.topology import Topology
from qnetopt.space import Parameter

HEAD = """\
# Reference of experiment files

`make docs` generates this page. [Experiment files](experiment-file.md) explains the forms.
A setting with a range under "tunable" can be a parameter.
"""
LIMITS = {
    "bytes in an experiment file": limits.EXPERIMENT_BYTES,
    "bytes in a topology file": limits.TOPOLOGY_BYTES,
    "bytes in a table for `learn_from`": limits.TABLE_BYTES,
    "levels of nesting, in a file or an expression": limits.NESTING,
    "values in an experiment file, with its aliases expanded": limits.YAML_VALUES,
    "nodes": limits.NODES,
    "nodes with `metro`": limits.METRO_NODES,
    "links of a `chain`": limits.CHAIN_LINKS,
    "edges": limits.EDGES,
    "values to tune": limits.PARAMETER_VALUES,
    "choices of a parameter": limits.CHOICES,
    "characters in an expression": limits.EXPRESSION_CHARACTERS,
    "constraints": limits.CONSTRAINTS,
    "points of a grid": limits.GRID_POINTS,
    "runs in a cycle": limits.RUNS_PER_CYCLE,
    "final runs": limits.FINAL_RUNS,
    "outputs of a run (refused at the first)": limits.OUTPUTS,
    "events in a run": limits.EVENTS_PER_RUN,
    "qubits or buffer places in a network": limits.STORED_PAIRS,
    "jobs": limits.JOBS,
    "any other count": limits.COUNT,
}


def section(title, model, described=None):
    keys = keys_of(model)
    columns = ["default", "meaning", "tunable"][: 2 + any(own["tunable"] for own in keys.values())]
    rows = [["key", *columns], ["---"] * (len(columns) + 1)]
    rows += [[f"`{key}`", *(own[column] for column in columns)] for key, own in keys.items()]
    about = ((described or model).__doc__ or "").split("\n")[0]
    return f"\n## {title}\n\n{about}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def page():
    parts = {
        "Top level": ExperimentFile,
        "budget": Budget,
        "effort": EffortKeys,
        "parameters": Parameter,
        "objectives": Objective,
        "constraints": Constraint,
        "learn_from": EarlierData,
        "cluster": Allocation,
    }
    parts |= {"compare": Comparison} | {
        f"simulator: {kind}": SIMULATORS.get(kind) for kind in SIMULATORS.built_in
    }
    parts |= {"result of a command": ResultSource, "Topology": Topology}
    text = HEAD + "".join(section(*part) for part in parts.items())
    for kind in OPTIMIZERS.built_in:
        text += section(f"optimizer: {kind}", OPTIMIZERS.get(kind).Options, OPTIMIZERS.get(kind))
    text += (
        "\n## Limits\n\nLarger input is refused before anything runs.\n\n| what | at most |\n| --- | --- |\n"
    )
    return text + "".join(f"| {what} | {limit:,} |\n" for what, limit in LIMITS.items())


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), "utf-8")
