"""Runs the loop that stays warm in a child process.

It reads one JSON message per line: what to load, then a run at a time. Each answer is one line that
starts with MARK. The two pipes are moved to private descriptors first, so the simulator finds an empty
standard input, and whatever it prints goes to the log.
"""

import base64
import errno
import importlib
import importlib.util
import json
import os
import pickle
import sys
import traceback
from typing import Any, Callable, Dict, Set

from .commands import run_command
from .generators import GeneratorWatch
from .observing import Observer, Tracked
from .results import Failure, tidy
from .seeding import Seeder

LAUNCHER = os.path.join(os.path.dirname(os.path.abspath(__file__)), "__main__.py")
MARK = b"\x1eqnetopt "
Simulate = Callable[[Dict[str, Any], int], Any]


def load(message: Dict[str, Any]) -> Simulate:
    if "command" in message:
        return lambda params, seed: run_command(message, params, seed)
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
        if name in sys.modules:
            name += "_"
        spec: Any = importlib.util.spec_from_file_location(name, path)
        module = importlib.util.module_from_spec(spec)
        sys.modules[name] = module
        spec.loader.exec_module(module)
    if not callable(getattr(module, message["name"], None)):
        raise Failure(
            "{} has no function {}".format(message.get("file") or message["module"], message["name"])
        )
    return getattr(module, message["name"])


def observed_run(simulate: Simulate, line: bytes, observer: Observer, seeder: Seeder) -> Dict[str, Any]:
    message = json.loads(line)
    seeded = "numba" in sys.modules
    read: Set[str] = set()
    observer.begin()
    params = Tracked(message["params"], read) if message.get("track") else message["params"]
    seeder.begin_run(message["seed"])
    answer = tidy(simulate(params, message["seed"]))
    if "numba" in sys.modules and not seeded:  # this run imported it, too late to be seeded
        return observed_run(simulate, line, observer, seeder)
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
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    simulate = None
    observer = Observer()
    generators = None
    home = ""
    for line in requests:
        try:
            if simulate is None:
                message = json.loads(line)
                home = message["home"]
                observer.home = home
                if message["watch_generators"]:
                    generators = GeneratorWatch()
                seeder = Seeder()  # after the watch, which must see the seeding
                simulate = load(message)
                answer = {}
            else:
                answer = observed_run(simulate, line, observer, seeder)
                if generators:
                    answer["generators"] = generators.drawn_from()
            sys.stdout.flush()
        except BaseException as error:
            answer = described(error, home)
        answer["code"] = observer.new_code()
        answers.write(b"\n" + MARK + json.dumps(answer).encode() + b"\n")
        answers.flush()
