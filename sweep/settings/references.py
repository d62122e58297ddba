"""How a model that is not built in is named: `file.py:Class` or `package.module:Class`.

Once resolved, a file is an absolute path, and a local module has its folder before it, as in
`/home/me/mylab.nets:Net`. A module without a folder is an installed library.
"""

from pathlib import Path


def resolved(reference: str, home: Path) -> str:
    where, _, attribute = reference.rpartition(":")
    path = (home / Path(where).expanduser()).absolute()
    installed = is_module(where) and not path.is_file() and not module_file(home, where)
    return reference if installed or not where else f"{path}:{attribute}"


def is_module(name: str) -> bool:
    return not name.endswith(".py") and all(part.isidentifier() for part in name.split("."))


def module_file(folder: Path, module: str) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    files = stem / "__init__.py", stem.with_name(f"{stem.name}.py")
    return next((file for file in files if file.is_file()), None)
