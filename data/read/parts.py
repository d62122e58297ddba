"""The files that a header names, which renaming leaves it wrong about."""

from pathlib import Path

from data.errors import InputError


def part_of(header: Path, stated: str, suffixes: tuple[str, ...]) -> Path | None:
    """The file that the header names, or else the one that was renamed along with it."""
    named = header.parent / stated
    own = [header.with_suffix(spelt) for suffix in suffixes for spelt in (suffix, suffix.upper())]
    found = [part for part in [named, *own] if part.is_file()]
    rivals = [p for p in found[1:] if p.suffix.lower() == named.suffix.lower()]
    if named in found and rivals and not any(map(named.samefile, rivals)):
        raise InputError(
            f"{header} names {stated}, but {rivals[0].name} is there too. Which is its own? If the "
            "files were renamed, correct the header. Otherwise remove the other."
        )
    return next(iter(found), None)
