"""Which of a file's variables is y, which is h, and so on."""

import difflib
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from duomap.errors import InputError, InputWarning
from duomap.files.arrays import ArrayFile
from duomap.files.axes import CORES
from duomap.files.variable import COMPLEX_PARTS, Variable

_LISTED_NAMES = 12
# The variance of each entry of h's error has h's axes, and so is no part of a reading.
ROLES = (*CORES, "err_var")
# These take the place of h, y and the noise.
GRAM_ROLES = ("gram", "matched")
Chosen = dict[str, tuple[str, Variable]]


def key(name: str) -> str:
    """Letter case and underscores do not matter, and "/cap/h" is "cap.h"."""
    return name.lower().replace("_", "").strip("/").replace("/", ".")


def parse_roles(items: Sequence[str]) -> dict[str, str]:
    """From the texts of --var."""
    roles, named = {key(role): role for role in (*ROLES, *GRAM_ROLES)}, {}
    for item in items:
        role, equals, name = (part.strip() for part in item.partition("="))
        if not equals or key(role) not in roles:
            raise InputError(
                f"--var: expected ROLE=NAME with a role of {', '.join(roles.values())}, got {item!r}"
            )
        named[roles[key(role)]] = name
    return named


def called(role: str, names: Iterable[str]) -> list[str]:
    """Those of the variables and fields that bear the role's name."""
    return [name for name in names if key(name).rpartition(".")[2] == key(role)]


def choose(file: ArrayFile, named: Mapping[str, str], aliases: Mapping[str, Sequence[str]]) -> Chosen:
    """The name and the variable for each role that the file fills. `aliases` are names of second choice."""
    found, names = _names(file, named, aliases)
    _warn_of_unused(file, found, names, {*names, *named})
    for role, name in names.items():
        if partner := _imaginary_part(name, found):
            advice = f"if {partner[1]} is its imaginary part, give --var {role}={name},{partner[1]}"
            warnings.warn(f"{file.path}: taking {name} alone for {role}; {advice}", InputWarning, 2)
    return {role: (names[role], found[names[role]]) for role in ROLES if role in names}


def choose_gram(file: ArrayFile, named: Mapping[str, str]) -> Chosen | None:
    """The same for a file that has a Gram matrix and no h, or whose matrix --var names. Otherwise None."""

    def has(role: str, variables: Mapping[str, Variable]) -> bool:
        return bool(called(role, _with_pairs(variables, named)))

    if not (named.get("gram") or named.get("matched")):
        if "h" in named or "gram" in named or has("h", file.variables):
            return None
        if not has("gram", file.nested) or has("h", file.nested):
            return None
    if stray := [role for role in ROLES if named.get(role) and role not in ("prior", "precoder")]:
        raise InputError(f"--var {stray[0]}: does not go with gram and matched, which take its place")
    wanted = {"h": named.get("gram") or "gram", "noise_var": "", "noise_cov": "", "err_var": ""}
    if "matched" in named or not has("matched", file.nested):
        wanted["y"] = named.get("matched", "")
    try:
        found, names = _names(file, {"y": "matched", **named, **wanted}, {})
    except InputError as error:
        raise InputError(
            str(error).replace("--var h=", "--var gram=").replace("--var y=", "--var matched=")
        ) from None
    used = {key(part) for name in names.values() for part in name.split(",")}
    if "y" not in names and "matched" not in named and (others := [n for n in found if key(n) not in used]):
        advice = f"if it is among {_listed(others)}, name it with --var matched=NAME"
        warnings.warn(f"{file.path}: has no matched; {advice}", InputWarning, 2)
    return {
        {"h": "gram", "y": "matched"}.get(role, role): (name, found[name]) for role, name in names.items()
    }


def without_guesses(
    file: ArrayFile, named: Mapping[str, str], aliases: Mapping[str, Sequence[str]]
) -> Chosen | None:
    """`choose` without `err_var`, and without any role that only a toolbox's name or two parts would fill.

    None if that leaves out nothing, or h.
    """
    paired = _with_pairs(file.variables, {}).keys() - file.variables.keys()

    def is_guessed(role: str) -> bool:
        if called(role, file.variables):
            return role == "err_var"
        return bool(called(role, paired)) or any(
            called(name, file.variables) for name in aliases.get(role, ())
        )

    guessed = {role: "" for role in ROLES if role not in named and is_guessed(role)}
    if "err_var" in guessed:  # the rest are Sionna's own names, which are no guess
        guessed = {"err_var": ""}
    with suppress(InputError):
        if guessed and "h" not in guessed:
            found, names = _names(file, {**named, **guessed}, aliases)
            return {role: (names[role], found[names[role]]) for role in ROLES if role in names}
    return None


def _names(
    file: ArrayFile, named: Mapping[str, str], aliases: Mapping[str, Sequence[str]]
) -> tuple[dict[str, Variable], dict[str, str]]:
    """The variables that were looked at, and each role's name among them."""
    plain = {key(name) for name, item in _with_pairs(file.variables, named).items() if not item.fields}
    # Structs are opened only if they are needed, as SciPy loads them whole.
    needed = {key(name) for name in (*named.values(), named.get("h", "h")) if name}
    found = _with_pairs(file.variables if needed <= plain else file.nested, named)
    names: dict[str, str] = {}
    for role in sorted(ROLES, key=lambda role: role != "h"):
        wanted = named.get(role)
        if wanted is None:
            free = [name for name in found if key(name) not in map(key, named.values())]
            matches = called(role, free) or [
                n for alias in aliases.get(role, ()) for n in called(alias, free)
            ]
            if role == "err_var":
                matches = [name for name in matches if not found[name].holds]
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
    return found, names


def _with_pairs(found: Mapping[str, Variable], named: Mapping[str, str]) -> dict[str, Variable]:
    """Also the arrays that are stored as a real and an imaginary part: h for h_re and h_im, and "A,B"."""
    by_key, pairs = {key(name): name for name in found}, {}
    for name in found:
        if (partner := _imaginary_part(name, found, by_key)) and partner[0]:
            whole = by_key.get(key(partner[0]), partner[0])
            if whole not in found or found[whole].fields:
                pairs[whole] = Variable.joined(found[name], found[partner[1]])
    for text in named.values():
        parts = [part if part in found else by_key.get(key(part)) for part in map(str.strip, text.split(","))]
        if text not in found and len(parts) == 2 and parts[0] and parts[1]:
            pairs[text] = Variable.joined(found[parts[0]], found[parts[1]])
    return {**found, **pairs}


def _imaginary_part(
    name: str, found: Mapping[str, Variable], by_key: Mapping[str, str] | None = None
) -> tuple[str, str] | None:
    """If `name` is a real part by its ending: the name without that, and the imaginary part's."""
    by_key = by_key or {key(other): other for other in found}
    for real, imaginary in COMPLEX_PARTS:
        match = re.fullmatch(rf"(.*?)([_./]?){real}", name, re.IGNORECASE | re.DOTALL)
        if match and (partner := by_key.get(key(match[1] + match[2] + imaginary))):
            return match[1], partner
    return None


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
        if _scope(name) != _scope(names["h"]) or not any(called(role, [name]) for role in ROLES)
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
