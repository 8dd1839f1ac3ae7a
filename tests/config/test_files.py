import os
import resource
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qnetopt
from qnetopt.common import limits
from qnetopt.common.units import parse_time
from qnetopt.config.document import Document, plain
from qnetopt.config.resolved import resolved
from qnetopt.config.yaml_reader import read_yaml, write_yaml
from tests.helpers import COMMAND, CONFIGS, cli, hash_of, write

CLEAN = """\
name: réseau à 2
simulator:
  kind: switch
  server_km: 10
  users_km: [10, 20]
parameters:
  alpha: {low: 0.001, high: 0.1}
budget: {time: 12h}
"""


def load(text, encoding="utf-8"):
    Path("dossier é").mkdir(exist_ok=True)
    Path("dossier é/my file.yaml").write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return qnetopt.load("dossier é/my file.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(encoding):
    assert resolved(load(CLEAN.replace("\n", "\r\n"), encoding), Path()) == resolved(load(CLEAN), Path())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.001", "1e-3"),
        ("0.001", '"0.001"'),
        ("server_km: 10", "server_km: 010"),
        ("server_km: 10", "server_km: 1.0e1"),
        ("12h", "12:00:00"),
        ("switch", "Switch\n  engine: NATIVE\n  utility: Distillable"),
        ("10\n  users_km: [10", "&near 10\n  users_km: [*near"),
        ("{low: 0.001,", "{<<: {low: 0.001, high: 0.5},"),
        ("name:", "---\nname:"),
    ],
)
def test_other_spellings_are_the_same_experiment(old, new):
    assert resolved(load(CLEAN.replace(old, new)), Path()) == resolved(load(CLEAN), Path())


def test_no_and_on_stay_text():
    assert read_yaml("{NO: [no, on, NO, true, 1.0e10]}", "f")[0] == {"NO": ["no", "on", "NO", True, 1e10]}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90s", 90), ("30 min", 1800), ("1.5H", 5400), ("1h30min", 5400), ("1-00:00:01", 86401)],
)
def test_times(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("alpha", "alpah", 7, "parameters.alpah is not a setting of switch. Did you mean alpha?"),
        ("budget", "budgit", 8, "Did you mean budget?"),
        ("server_km: 10", "server_km: far", 4, "is 'far', but must be a finite number"),
        ("kind: switch", "kind: switch\n  buffer: [1, 2]", 4, "has 2 values. Give 3"),
        ("0.001", "0.5", 7, "is 0.5, which is above high (0.1). Swap them."),
        ("0.1}", "1.5}", 7, "is 1.5, but must be at least 0 and at most 1"),
        ("budget:", "constraints: ['sum(alpha) >= 1']\nbudget:", 8, "no point within the bounds keeps"),
        ("12h", "12", 8, "with a unit"),
        ("budget:", "name: again\nbudget:", 8, "repeats name, which line 1 gives too"),
        ("  server_km", "\tserver_km", 4, "has a tab"),
        ("0.001", "0,001", 7, "decimal comma"),
        ("server_km: 10", "server_km: 1,5", 4, "decimal comma"),
        ("kind: switch", "kind: “switch”", 3, "smart quotes"),
        ("réseau à 2", "!!python/object/apply:os.mkdir [made]", 1, "Tags that build objects are refused"),
        (
            "kind: switch\n  server_km: 10\n  users_km: [10, 20]",
            "kind: metro\n  topology: gone.csv",
            4,
            "there is no file",
        ),
    ],
)
def test_bad_input_gives_place_value_and_remedy_before_anything_runs(old, new, line, words):
    result = cli("run", write("e.yaml", CLEAN.replace(old, new)))
    assert result.exit_code == 2 and result.stderr.startswith(f"e.yaml:{line}: ") and words in result.stderr
    assert os.listdir() == ["e.yaml"] and not result.stdout


def test_a_missing_file_a_bad_override_and_an_unwritable_folder():
    write("e.yaml", CLEAN)
    for arguments, words in [
        (["gone.yaml"], "gone.yaml: there is no such file"),
        (
            ["e.yaml", "--set", "simulator.bufer=3"],
            "e.yaml (--set): simulator.bufer is not a known key. Did you mean buffer?",
        ),
        (["e.yaml", "--out", "e.yaml/inside"], "cannot be written"),
        (["e.yaml", "--jobs", "0"], "jobs is 0"),
    ]:
        result = cli("run", *arguments)
        assert result.exit_code == 2 and words in result.stderr


def test_the_hash_follows_the_experiment_but_not_its_budget_or_place():
    base = load(CLEAN)
    assert (
        hash_of(qnetopt.load(base, budget={"runs": 5}, final_runs=3))
        == hash_of(qnetopt.load(write("e.yaml", CLEAN)))
        == hash_of(base)
    )
    assert (
        hash_of(qnetopt.load(base, seed=2))
        != hash_of(base)
        != hash_of(qnetopt.load(base, **{"simulator.buffer": 3}))
    )


HUGE = {
    "file size": CLEAN + "#" * 5_000_000,
    "nesting": "name: " + "[" * 100_000,
    "aliases": "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20)),
    "nodes": "simulator: {kind: continuous, q_swap: 1, topology: {grid: [99999, 99999]}}",
    "parameters": "simulator: {kind: python, function: 'os:getpid'}\n"
    "parameters: {x: {low: 0, high: 1, size: 1e9}}",
    "grid": CLEAN + "optimizer: {kind: grid, levels: 1000}",
    "events": CLEAN.replace("kind: switch", "kind: switch\n  duration_s: 1e15"),
}


@pytest.mark.long
@pytest.mark.parametrize("limit", HUGE)
def test_limits_are_refused_within_little_memory_and_time(limit):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (600 * 2**20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (15, 15))

    Path("e.yaml").write_text(HUGE[limit], "utf-8")
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [*COMMAND, "run", "e.yaml"], preexec_fn=cap, env=one_thread, capture_output=True, text=True
    )
    assert done.returncode == 2 and ("limit of" in done.stderr or "equal to 30000" in done.stderr)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from(["no", "010", "1e3"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["kind", "low", "high", "choices", "edges", "x"]), inner, max_size=3
        )
    ),
    max_leaves=6,
)
KEYS = [
    *qnetopt.load(CONFIGS / "metro.yaml").file.model_dump(),
    "simulator.topology",
    "simulator.memories",
    "simulator.utility",
]
KEYS += [
    "simulator.duration_s",
    "parameters.memories.groups",
    "parameters.memories.low",
    "parameters.retry_s",
    "budget.time",
]


@given(st.sampled_from(KEYS), VALUES)
def test_any_value_at_any_key_gives_an_experiment_or_our_error(key, value):
    try:
        experiment = qnetopt.load(Document.read(CONFIGS / "metro.yaml").override({key: value}))
    except qnetopt.InputError as error:
        assert str(error).strip()
    else:
        assert len(hash_of(experiment)) == 8


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.binary(max_size=4) | st.text("[]{}:,-&*!|>'\"#?%\n\t <", max_size=6).map(str.encode),
)
def test_any_damage_gives_an_experiment_or_our_error(at, cut, inserted):
    try:
        assert load(CLEAN.encode()[:at] + inserted + CLEAN.encode()[at + cut :]).kind == "switch"
    except qnetopt.InputError as error:
        assert "my file.yaml" in str(error)


@given(VALUES)
def test_what_we_write_reads_back(value):
    assert repr(read_yaml(write_yaml({"v": value}), "f")[0]) == repr({"v": plain(value)})


@pytest.mark.parametrize(("key", "limit"), [("final_runs", limits.FINAL_RUNS), ("budget.runs", limits.COUNT)])
def test_a_stated_limit_is_the_one_that_is_checked(key, limit):
    qnetopt.load(print, **{key: limit})
    with pytest.raises(qnetopt.InputError, match=f"{key} is {limit + 1}, but must be"):
        qnetopt.load(print, **{key: limit + 1})
