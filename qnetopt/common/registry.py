"""Names to classes: the built-in ones, and those of other packages' entry points."""

from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from qnetopt.common.errors import InputError, shown, suggest

T = TypeVar("T")


class Registry(Generic[T]):
    """Imports a class only when it is asked for."""

    def __init__(self, group: str, base: type[T], built_in: dict[str, str]) -> None:
        self.group, self.base, self.built_in = group, base, built_in

    def names(self) -> list[str]:
        return list(self.built_in | self._plugins())

    def get(self, kind: str) -> type[T]:
        if kind in self.built_in:
            module, name = self.built_in[kind].split(":")
            return getattr(import_module(f"{self.group}.{module}"), name)
        plugin = self._plugins().get(kind)
        if plugin is None:
            raise InputError(f"is {shown(kind)}, which is unknown. {suggest(kind, self.names())}")
        try:
            found = plugin.load()
        except Exception as error:
            raise InputError(f"is {kind}, but {plugin.value} fails to load: {error!r}.") from None
        if not (isinstance(found, type) and issubclass(found, self.base)):
            raise InputError(f"is {kind}, but {plugin.value} is not a qnetopt.plugin.{self.base.__name__}.")
        return found

    def _plugins(self) -> dict[str, EntryPoint]:
        return {point.name.lower(): point for point in entry_points(group=self.group)}
