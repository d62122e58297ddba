"""Imports a package whose name another module already has, without replacing that module.

Most research folders hold a data.py or a models.py, which would clash with our packages `data` and
`models`. A user's own package may be called `models` too.
"""

import builtins
import sys
import threading
from collections.abc import Collection, Sequence
from contextlib import ContextDecorator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


class IsolatedImports(ContextDecorator):
    """Imports the top-level `names` from `folder`. They are in `sys.modules` only within `with`.

    An import statement inside one of those modules enters the block by itself, whenever it runs.
    """

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        self._names, self._depth, self._lock = names, 0, threading.Lock()
        self._aside: dict[str, ModuleType] = {}
        self._finder = Finder(folder, names, self)

    def __enter__(self) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1 and self._names:
                self._swap()
                sys.meta_path.insert(0, self._finder)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0 and self._names:
                sys.meta_path.remove(self._finder)
                self._swap()

    def _swap(self) -> None:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in self._names]
        present = {name: sys.modules.pop(name) for name in names}
        sys.modules.update(self._aside)
        self._aside = present

    def import_(self, name: str, *arguments: Any, **keywords: Any) -> ModuleType:
        level = arguments[3] if len(arguments) > 3 else keywords.get("level")
        if not level and name.partition(".")[0] not in self._names:
            return builtins.__import__(name, *arguments, **keywords)
        with self:
            return builtins.__import__(name, *arguments, **keywords)


class Finder:
    """Finds the top-level `names` in `folder`, and has their modules import through `isolation`."""

    def __init__(self, folder: Path, names: Collection[str], isolation: IsolatedImports) -> None:
        self._folder, self._names, self._isolation = folder, names, isolation

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] not in self._names:
            return None
        spec = PathFinder.find_spec(name, path or [str(self._folder)])
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path, self._isolation)
        elif spec and spec.loader is None:  # a folder with no __init__.py would search sys.path
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, isolation: IsolatedImports) -> None:
        super().__init__(name, path)
        self._isolation = isolation

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._isolation.import_}
        super().exec_module(module)


def _is_taken(name: str) -> bool:
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(find_spec(name), "origin", None)
    return file is None or Path(file).resolve() != ROOT / name / "__init__.py"


SHADOWED = any(map(_is_taken, ("data", "models")))
# Code that pickles our objects or loads Numba's cache must also run inside this block.
OURS = IsolatedImports(ROOT, ("data", "models") if SHADOWED else ())


def step_aside() -> None:
    """From now on `sweep` finds its own `data` and `models`, and the user's code finds theirs."""
    if SHADOWED:
        sys.meta_path.insert(0, Finder(ROOT, ["sweep"], OURS))
