"""Which of a file's variables is y, which is h, and so on."""

import difflib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from duomap.errors import InputError, InputWarning
from duomap.files.arrays import ArrayFile
from duomap.files.axes import CORES
from duomap.files.variable import Variable

_LISTED_NAMES = 12


def key(name: str) -> str:
    """Letter case and underscores do not matter, and "/cap/h" is "cap.h"."""
    return name.lower().replace("_", "").strip("/").replace("/", ".")


def parse_roles(items: Sequence[str]) -> dict[str, str]:
    """From the texts of --var."""
    roles, named = {key(role): role for role in CORES}, {}
    for item in items:
        role, equals, name = (part.strip() for part in item.partition("="))
        if not equals or key(role) not in roles:
            raise InputError(f"--var: expected ROLE=NAME with a role of {', '.join(CORES)}, got {item!r}")
        named[roles[key(role)]] = name
    return named


def called(role: str, names: Iterable[str]) -> list[str]:
    """Those of the variables and fields that bear the role's name."""
    return [name for name in names if key(name).rpartition(".")[2] == key(role)]


def choose(
    file: ArrayFile, named: Mapping[str, str], aliases: Mapping[str, Sequence[str]]
) -> dict[str, tuple[str, Variable]]:
    """The name and the variable for each role that the file fills. `aliases` are names of second choice."""
    plain = {key(name) for name, item in file.variables.items() if not item.fields}
    # Structs are opened only if they are needed, as SciPy loads them whole.
    needed = {key(name) for name in (*named.values(), named.get("h", "h")) if name}
    found = file.variables if needed <= plain else file.nested
    names: dict[str, str] = {}
    for role in sorted(CORES, key=lambda role: role != "h"):
        wanted = named.get(role)
        if wanted is None:
            free = [name for name in found if key(name) not in map(key, named.values())]
            matches = called(role, free) or [
                n for alias in aliases.get(role, ()) for n in called(alias, free)
            ]
            matches = _channels(matches, found) if role == "h" else _beside(names["h"], role, matches, found)
        elif wanted in found:
            matches = [wanted]
        else:
            matches = [name for name in found if key(name) == key(wanted)] or called(wanted, found)
        if len(matches) > 1:
            raise InputError(
                f"{file.path}: {role} is ambiguous: it could be {' or '.join(matches[:_LISTED_NAMES])}; "
                f"settle it with --var {role}={matches[0]}"
            )
        if not matches and (wanted or role == "h"):
            others = [f"{name} ({item.holds})" if item.holds else name for name, item in found.items()]
            raise InputError(
                f"{file.path}: has no variable {wanted or role}, only: {_listed(others)}; "
                f"name the right one with --var {role}=NAME"
            )
        # MATLAB's [] stands for an argument that is not given.
        if matches and (role == "h" or found[matches[0]].shape != (0, 0)):
            names[role] = matches[0]
    if "noise_var" in names and "noise_cov" in names:
        raise InputError(
            f"{file.path}: has both noise_var and noise_cov; leave one out, as with --var noise_var="
        )
    for role, name in names.items():
        if found[name].holds:
            advice = f"; name its member with --var {role}={name}.NAME" if found[name].fields else ""
            raise InputError(f"{file.path}: {role}: expected numbers, got {found[name].holds}{advice}")
    _warn_of_unused(file, found, names, {*names, *named})
    return {role: (names[role], found[names[role]]) for role in CORES if role in names}


def _scope(name: str) -> str:
    """The struct that holds a variable: "cap.rx." for "cap.rx.y", and "" for "y"."""
    path = name.replace("/", ".")
    return path[: path.rfind(".") + 1]


def _channels(matches: list[str], found: Mapping[str, Variable]) -> list[str]:
    """A variable comes before a field of the same name, and an array before a struct."""
    arrays = [name for name in matches if not found[name].fields] or matches
    return [name for name in arrays if not _scope(name)] or arrays


def _beside(h: str, role: str, matches: list[str], found: Mapping[str, Variable]) -> list[str]:
    """The matches in h's own struct, or else in the nearest one around it.

    Where h is a field, y and the noise may also be in a struct of their own, but not in another h's.
    """
    if _scope(h):
        matches = [name for name in matches if not found[name].fields]
    around = [name for name in matches if _scope(h).startswith(_scope(name))]
    if around or not _scope(h) or role in ("prior", "precoder"):
        nearest = max(map(_scope, around), key=len, default="")
        return [name for name in around if _scope(name) == nearest]
    foreign = tuple(
        _branch(other, h) for other in called("h", found) if not _scope(h).startswith(_scope(other))
    )
    return [name for name in matches if not _scope(name).startswith(foreign)]


def _branch(name: str, other: str) -> str:
    """The outermost struct that holds `name` but not `other`."""
    scope = _scope(name)
    while not _scope(other).startswith(outer := _scope(scope[:-1])):
        scope = outer
    return scope


def _warn_of_unused(
    file: ArrayFile, found: Mapping[str, Variable], names: Mapping[str, str], settled: set[str]
) -> None:
    """A role under a name that duomap does not know would otherwise be dropped in silence."""
    if "noise_cov" in settled:
        settled = settled | {"noise_var"}
    if not {"y", "noise_var"} <= settled:
        with suppress(InputError):
            found = file.nested
    unused = [
        name
        for name, item in found.items()
        if name not in names.values() and not item.holds and item.shape != (0, 0)
        if _scope(name) != _scope(names["h"]) or not any(called(role, [name]) for role in CORES)
    ]
    for role in [role for role in ("y", "noise_var", "prior", "precoder") if role not in settled]:
        suspects = called(role, unused)
        if role in ("y", "noise_var"):
            suspects = suspects or unused
        else:
            near = {
                key(name).rpartition(".")[2]: name for name in unused if _scope(name) == _scope(names["h"])
            }
            suspects += [
                n for leaf, n in near.items() if difflib.get_close_matches(leaf, [role, f"{role}llr"])
            ]
        if suspects:
            advice = f"if it is among {_listed(suspects)}, name it with --var {role}=NAME"
            if role == "noise_var":
                advice += " or noise_cov=NAME"
            warnings.warn(f"{file.path}: has no {role}; {advice}", InputWarning, 2)


def _listed(names: list[str]) -> str:
    shown = names if len(names) <= _LISTED_NAMES else [*names[:_LISTED_NAMES], "..."]
    return ", ".join(shown) or "nothing"
