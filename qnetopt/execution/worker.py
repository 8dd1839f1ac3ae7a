"""The script that stays warm in a child process. Standard library only, for any Python from 3.7.

It reads one JSON message per line: what to load, then a run at a time. Each answer is one line that
starts with MARK. The two pipes are moved to private descriptors first, so the simulator finds an empty
standard input, and whatever it prints goes to the log.
"""

import sys

if __name__ == "__main__" and not getattr(sys.flags, "safe_path", False):
    del sys.path[0]  # qnetopt's modules beside this script must not hide the user's

import base64
import contextlib
import errno
import functools
import importlib
import importlib.util
import json
import math
import os
import pickle
import random
import re
import subprocess
import traceback
from typing import Any, Callable, Dict, List, Set

HERE = os.path.dirname(os.path.abspath(__file__))
MARK = b"\x1eqnetopt "
FORMS = 'a number, a list of numbers, a dict of names to numbers, or {"utilities": ..., "metrics": {...}}'
PLACEHOLDER = re.compile(r"\{(\{[\w\[\]]+\})\}|\{([^{}\[\]]+)(?:\[(\d+)\])?\}")
Simulate = Callable[[Dict[str, Any], int], Any]


class Failure(Exception):
    """A failed run that has no traceback of the user's."""

    def __init__(self, reason: str, detail: str = "", signal: int = 0) -> None:
        super().__init__(reason)
        self.answer = {"reason": reason, "traceback": detail, "signal": signal}


def load(message: Dict[str, Any]) -> Simulate:
    if "command" in message:
        return lambda params, seed: run_command(message["command"], params, seed)
    if "source" in message:
        names: Dict[str, Any] = {"__name__": "engine"}
        exec(compile(message["source"], "<qnetopt engine>", "exec"), names)
        return names["simulate"]
    sys.path[:0] = [message["home"], *message.get("path", [])]
    if "pickle" in message:
        return pickle.loads(base64.b64decode(message["pickle"]))
    if "module" in message:
        module = importlib.import_module(message["module"])
    else:
        path = os.path.abspath(os.path.join(message["home"], os.path.expanduser(message["file"])))
        sys.path.insert(0, os.path.dirname(path))
        sys.argv = [path]
        name = os.path.basename(path)[:-3]
        spec: Any = importlib.util.spec_from_file_location(name + "_" * (name in sys.modules), path)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    if not callable(getattr(module, message["name"], None)):
        raise Failure(
            "{} has no function {}".format(message.get("file") or message["module"], message["name"])
        )
    return getattr(module, message["name"])


def fill_in(argument: str, values: Dict[str, Any]) -> str:
    """One pass, so that braces in a value stay as they are."""

    def text(found: Any) -> str:
        escaped, name, index = found.groups()
        if name not in values:
            return escaped or found.group(0)
        value = values[name] if index is None else values[name][int(index)]
        return value if isinstance(value, str) else json.dumps(value)

    return PLACEHOLDER.sub(text, argument)


def run_command(command: List[str], params: Dict[str, Any], seed: int) -> Any:
    program = os.path.expanduser(command[0])
    arguments = [fill_in(argument, dict(params, seed=seed)) for argument in command[1:]]
    done = subprocess.run(
        [os.path.abspath(program) if os.path.dirname(program) else program, *arguments],
        input=json.dumps({"params": params, "seed": seed}).encode() + b"\n",
        stdout=subprocess.PIPE,
    )
    lines = done.stdout.strip().splitlines() or [b""]
    try:
        result, failure = json.loads(lines[-1].decode("utf-8-sig")), None
    except ValueError:
        result, failure = (
            None,
            f"the command's last line is not JSON: {lines[-1][:100].decode(errors='replace')!r}",
        )
    if done.returncode:
        failure = f"the command ended with status {done.returncode}"
    sys.stdout.buffer.write(b"".join(line + b"\n" for line in (lines if failure else lines[:-1]) if line))
    if failure:
        raise Failure(failure, signal=max(0, -done.returncode))
    return result


def plain(value: Any) -> Any:
    """numpy and pandas values as Python's own."""
    if hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1:
        return value.tolist() if type(value.index).__name__ == "RangeIndex" else value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else value


def number(value: Any, what: str) -> float:
    value = plain(value)
    try:
        if not isinstance(value, (str, bytes)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise Failure(f"wrong shape: {what} is {repr(value)[:60]}, not a number", "A run returns " + FORMS + ".")


def tidy(result: Any) -> Dict[str, Any]:
    result, metrics = plain(result), {}
    only_metrics = (
        isinstance(result, dict)
        and list(result) == ["metrics"]
        and isinstance(plain(result["metrics"]), dict)
    )
    if only_metrics or (isinstance(result, dict) and "utilities" in result):
        metrics = plain(result.get("metrics", {}))
        if set(result) - {"utilities", "metrics"} or not isinstance(metrics, dict):
            raise Failure(
                "wrong shape: only a dict of metrics may stand beside utilities", f"A run returns {FORMS}."
            )
        result = plain(result.get("utilities", {}))
    if not isinstance(result, dict):
        values = result if isinstance(result, (list, tuple)) else [result]
        result = {f"user{i + 1}": value for i, value in enumerate(values)}
    utilities = {str(user): number(value, "a utility") for user, value in result.items()}
    if not utilities and not (only_metrics and metrics):
        raise Failure("wrong shape: the result is empty", f"A run returns {FORMS}.")
    for user, value in utilities.items():
        if not math.isfinite(value):
            raise Failure(f"the utility of {user} is {value}")
    metrics = {
        str(name): math.nan if value is None else number(value, f"the metric {name}")
        for name, value in metrics.items()
    }
    return {"utilities": utilities, "metrics": metrics}


def run(simulate: Simulate, params: Dict[str, Any], seed: int) -> Dict[str, Any]:
    random.seed(seed)
    if "numpy" in sys.modules:
        sys.modules["numpy"].random.seed(seed)
    if "numba" in sys.modules:
        numba_seeder()(seed)
    return tidy(simulate(params, seed))


@functools.lru_cache(maxsize=None)
def numba_seeder() -> Callable[[int], Any]:
    """Compiled code has generators of its own, which only compiled code can seed."""
    numba, numpy = sys.modules["numba"], sys.modules["numpy"]
    with contextlib.suppress(AttributeError):  # the same without compiling, while numba keeps these names
        helper = numba._helperlib
        set_seed, states = helper.rnd_seed, (helper.rnd_get_py_state_ptr, helper.rnd_get_np_state_ptr)
        return lambda seed: [set_seed(state(), seed) for state in states]
    return numba.njit(lambda seed: (random.seed(seed), numpy.random.seed(seed)))


def observed_run(simulate: Simulate, line: bytes, observing: Any, observer: Any) -> Dict[str, Any]:
    message, seeded = json.loads(line), "numba" in sys.modules
    read: Set[str] = set()
    observer.begin()
    params = observing.Tracked(message["params"], read) if message.get("track") else message["params"]
    answer = run(simulate, params, message["seed"])
    if "numba" in sys.modules and not seeded:  # this run imported it, too late to be seeded
        return observed_run(simulate, line, observing, observer)
    return dict(answer, read=sorted(read), wrote=observer.overwritten()) if "track" in message else answer


def described(error: BaseException, home: str) -> Dict[str, Any]:
    if isinstance(error, Failure):
        return {"failure": error.answer}
    frames: Any = error.__traceback__
    while frames and (
        frames.tb_frame.f_globals is globals() or "importlib" in frames.tb_frame.f_code.co_filename
    ):
        frames = frames.tb_next
    trace = "".join(traceback.format_exception(type(error), error, frames))
    failure = {
        "reason": f"{type(error).__name__}: {error}".splitlines()[0][:300],
        "traceback": trace.replace(f'File "{home}{os.sep}', 'File "')[-8000:],
        "missing": error.name if isinstance(error, ModuleNotFoundError) else None,
        "disk_full": isinstance(error, OSError)
        and error.errno in (errno.ENOSPC, getattr(errno, "EDQUOT", -1)),
    }
    return {"failure": failure}


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    spec: Any = importlib.util.spec_from_file_location("observing", os.path.join(HERE, "observing.py"))
    observing = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(observing)
    simulate, observer, home = None, observing.Observer(), ""
    for line in requests:
        try:
            if simulate is None:
                message = json.loads(line)
                if "command" not in message and importlib.util.find_spec("numpy"):
                    importlib.import_module("numpy.random")  # seeded even if the first run is what imports it
                home = message["home"]
                simulate, answer = load(message), {}
            else:
                answer = observed_run(simulate, line, observing, observer)
            sys.stdout.flush()
        except BaseException as error:
            answer = described(error, home)
        answer["code"] = observer.new_code()
        answers.write(b"\n" + MARK + json.dumps(answer).encode() + b"\n")
        answers.flush()


if __name__ == "__main__":
    main()
