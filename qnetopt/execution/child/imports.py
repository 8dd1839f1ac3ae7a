"""Acts on a module as soon as the simulator imports it.

Importing numpy beforehand would double the time in which a process starts, also where nothing uses it.
"""

import sys
from typing import Any, Callable


def when_imported(name: str, action: Callable[[Any], None]) -> None:
    """Call `action` with the module before its importer gets it, or now if it is already there.

    Several actions on one module are called in the order in which they were given.
    """
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Finder(name, action))


class _Finder:
    """Lets the finders behind it find one module, and adds an action to that module's loader."""

    def __init__(self, name: str, action: Callable[[Any], None]) -> None:
        self.name = name
        self.action = action

    def find_spec(self, name: str, path: Any, target: Any = None) -> Any:
        if name != self.name:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                self._add_action(spec.loader)
                return spec
        return None

    def _add_action(self, loader: Any) -> None:
        execute = loader.exec_module

        def execute_and_act(module: Any) -> None:
            execute(module)
            self.action(module)

        loader.exec_module = execute_and_act
