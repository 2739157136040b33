"""Of a user's files, what one top needs. The rest may be a bench that no simulator here can compile."""

import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from pathlib import Path

from duomap.errors import InputError
from duomap_cosim.sources import (
    COMPILED,
    DEFINE,
    HEADERS,
    Sources,
    defined_in,
    includes_by_macro,
    outside_comments,
    without_comments,
)

_ELEMENTS = "module|package|interface|primitive|program|checker|class"
_BLOCK = re.compile(rf"\b({_ELEMENTS})\b.*?(?:\bend\1\b(?:\s*:\s*\w+)?|\Z)", re.DOTALL)
_INCLUDE = rf'`include\s*"{re.escape(HEADERS)}/(?P<header>[^"\n]+)"'
_DIRECTIVE = (
    rf"{DEFINE}|`(?:ifn?def|elsif|undef|default_nettype)\s+\w+|`(?:else|endif|resetall|undefineall)\b"
    r"|`timescale\s*\d+\s*\w+\s*/\s*\d+\s*\w+"
)
_INERT = re.compile(rf"{_DIRECTIVE}|`(?:include|(?:end)?celldefine)|\bimport\s[^;]{{0,200}};|\bvirtual\b")


def for_top(sources: Sources, top: str, also: Iterable[str] = ()) -> Sources:
    """A library file that nothing needs is left out. Of any other, only the compiler's directives stay.

    The modules `also` are kept if they lie in no library.
    """
    files = sources.files
    parts = {name: _with_headers(name, files) for name in files if name.endswith(COMPILED)}
    words = {name: set(re.findall(r"\w+", without_comments(text))) for name, text in files.items()}

    def defined(kinds: str) -> dict[str, set[str]]:
        found = {name: defined_in(text, kinds) for name, text in files.items()}
        return {name: set[str]().union(*(found[part] for part in parts[name])) for name in parts}

    elements, left = defined(_ELEMENTS), dict.fromkeys(parts)
    listed = [name for name in parts if name not in sources.optional]
    bench = _of_uvm(files, words, defined("package|class"))
    design, also = [name for name in listed if name not in bench], set(also)
    reached = [name for name in design if _acts_on_others(files[name]) or elements[name] & also]
    wanted, have, kept, modules = {top}, set[str](), set[str](), defined("module|package|primitive")
    while True:
        reached += [name for name in listed if name in left and elements[name] & wanted]
        missing = wanted - have
        offered = [name for name in left if elements[name] & missing]
        if not (reached := reached or _library(sources, offered, elements, missing)):
            break
        have.update(*(elements[name] for name in reached))
        for name in reached:
            left.pop(name, None)
        new = set[str]().union(*(parts[name] for name in reached)) - kept
        is_open = any(includes_by_macro(files[part]) for part in new)
        new |= files.keys() - parts.keys() if is_open else set()
        kept |= new
        wanted.update(*(words[part] for part in new))
        # Where a macro may spell a name, no module is known to be spare.
        is_blind = is_open or any("``" in files[part] for part in new)
        reached = [name for name in design if is_blind and name in left and modules[name]]
    texts = {
        name: text if name in kept else _directives(name, files, kept)
        for name, text in files.items()
        if name in kept or (name in parts and name not in sources.optional)
    }
    return replace(sources, files=texts, optional={})


def _library(
    sources: Sources, offered: list[str], defined: Mapping[str, Set[str]], missing: Set[str]
) -> list[str]:
    """The first file that has a missing module. A folder's have no order, and so must not compete."""
    if not offered:
        return []
    name, *others = sorted(offered, key=lambda name: Path(sources.optional[name]).stem not in missing)
    twin = next((other for other in others if defined[other] & defined[name] & missing), None)
    if twin and Path(sources.origin).is_dir():
        both = f"{sources.optional[name]} and {sources.optional[twin]}"
        raise InputError(f"{both}: both define {min(defined[twin] & defined[name])}; give a .f list")
    return [name]


def _with_headers(name: str, files: Mapping[str, str]) -> set[str]:
    found, pending = {name}, [name]
    while pending:
        new = {header for header in re.findall(_INCLUDE, files[pending.pop()]) if header in files} - found
        found |= new
        pending += new
    return found


def _of_uvm(
    files: Mapping[str, str], words: Mapping[str, Set[str]], packages: Mapping[str, Set[str]]
) -> set[str]:
    """The files that name UVM, or a package or a class of a file that does."""
    found = new = {name for name in packages if "uvm_" in files[name]}
    while names := set[str]().union(*(packages[name] for name in new)):
        new = {name for name in packages if name not in found and words[name] & names}
        found = found | new
    return found


def _acts_on_others(text: str) -> bool:
    """Whether it binds something, or declares something outside a module."""
    code = without_comments(text)
    outside = _BLOCK.sub("", _INERT.sub("", code))
    return bool(re.search(r"\bbind\b", code) or outside.strip() or not _BLOCK.search(code))


def _directives(name: str, files: Mapping[str, str], kept: Set[str]) -> str:
    """Those of a file and its headers, so that the files after it mean what they did.

    A header whose declarations a kept file needs is left to that, since its guard would hide them.
    """
    pattern = f"{_DIRECTIVE}|{_INCLUDE}"
    lines, seen, reading = [], {name}, [outside_comments(pattern, files[name])]
    while reading:
        if (match := next(reading[-1], None)) is None:
            reading.pop()
        elif (header := match["header"]) is None:
            lines.append(f"{match[0]}\n")
        elif header in files and header not in seen and not header.startswith("uvm_"):
            seen.add(header)
            if header not in kept or not _INERT.sub("", without_comments(files[header])).strip():
                reading.append(outside_comments(pattern, files[header]))
    return "".join(lines)
