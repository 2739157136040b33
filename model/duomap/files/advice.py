"""The options under which a file would be read another way, for errors and warnings to name."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from duomap.files.axes import Names, Reading, check_counts
from duomap.files.choice import settle
from duomap.files.grid import BLOCK_ROLES, OffGrid, block_option
from duomap.files.layouts import LAYOUTS, SIDES, Shapes
from duomap.files.readings import attempt, candidates, on_side


def remedy(shapes: Shapes) -> str:
    """Ends the error for shapes that have no reading."""
    if isinstance(on_side(shapes, shapes.sides[0]).fault, OffGrid):  # it names its own
        return ""
    if shapes.axes or shapes.layout:
        return "; --axes ROLE=NAME,NAME,... names every axis of an array"
    fitting = [options for options, _ in itertools.islice(others(shapes), len(LAYOUTS))]
    if layouts := [options for options in fitting if options.startswith("--layout")]:
        return f"; to say what the axes are, add {' or '.join(layouts)}, or else --axes"
    if fitting:
        return f"; to say what the axes are, add --axes, as in {fitting[0]}"
    return f"; if the axes are in another order, name them with --axes or --layout {'|'.join(LAYOUTS)}"


def about_the_noise(shapes: Shapes, reading: Reading) -> Iterator[str]:
    """Warnings of noise or precoders that vary over the tones, and may be meant for antennas or blocks."""
    noise, named = shapes.shapes.get("noise_var", ()), shapes.forms[0]
    if 1 < math.prod(noise) == reading.antennas < reading.count and "noise_var" not in named:
        names = ",".join("tone" if size == 1 else "antenna" for size in noise)
        yield (
            f"taking noise_var {noise} to vary over tones; if it has one for each antenna, "
            f"add --axes noise_var={names}"
        )
    for role in BLOCK_ROLES:
        if role not in shapes.shapes or role in named:
            continue
        if shapes.grid.as_blocks(reading.parts[role].tone_axes, reading.tones, (True, False)) is not None:
            yield (
                f"taking {role} {shapes.shapes[role]} to vary over the tones {reading.tones} "
                f"as {reading.spread[role].shape}; if it has an entry for each "
                f"{shapes.grid.block_size} subcarriers, add --axes {block_option(role)}"
            )


def about_channels_alone(shapes: Shapes, reading: Reading) -> str | None:
    """Without y nothing can confirm a reading, so one that is not a documented layout is put to the user.

    Those are up to three tone axes and then the antennas and the layers; those two and then one tone axis, or
    in MATLAB two; and Sionna's seven.
    """
    if "y" in shapes.shapes or shapes.h_is_named or shapes.side or not reading.count:
        return None
    names = ",".join(reading.parts["h"].names)
    last = f"antenna,layer(,tone){{1,{1 + shapes.from_matlab}}}"
    sionna = "(tone)?,(tone)?,antenna,(layer,(tone)?|(tone)?,layer),(tone)?,(tone)?"
    if re.fullmatch(f"(tone,){{0,3}}antenna,layer|{last}|{sionna}", names):
        return None
    fitting = itertools.islice(others(shapes), len(LAYOUTS))
    layouts = [options for options, _ in fitting if options.startswith("--layout")]
    return (
        f"taking {shapes} for {reading}, and there is no y to confirm that. If it is right, add "
        f"{reading.options}; if not, name the axes with --axes, or give "
        + (" or ".join(layouts) or f"--layout {'|'.join(LAYOUTS)}")
    )


def alternatives(shapes: Shapes) -> Iterator[tuple[str, Reading]]:
    """Readings that the given options allow as well, with the --axes that would choose each.

    They are a layout's other forms, or else h's antenna and layer axes side by side among its tones.
    """
    if "h" in shapes.axes:
        return
    if shapes.layout:
        for reading in filter(None, (each.lined_up for each in candidates(shapes, "first"))):
            if reading.is_usual and _has_valid_counts(reading):
                yield reading.options, reading
    elif not shapes.side:
        for options, reading in others(shapes):
            names = reading.parts["h"].names
            among_tones = "antenna" not in names or ",tone,antenna,layer,tone," in f",{','.join(names)},"
            if options.startswith("--axes") and among_tones:
                yield options, reading


def others(shapes: Shapes) -> Iterator[tuple[str, Reading]]:
    """Options under which the shapes fit, with their readings."""
    kept = {role: names for role, names in shapes.axes.items() if role not in ("y", "h")}
    # MATLAB's missing axes would let any matrix pass for one layer of Sionna's.
    layouts = [name for name in LAYOUTS if name != "sionna" or shapes.layers == 2 or shapes.like_sionna]
    laid_out = ((f"--layout {name}", replace(shapes, axes=kept, layout=name)) for name in layouts)
    permuted = (
        (
            " ".join(f"--axes {role}={','.join(names)}" for role, names in axes.items()),
            replace(shapes, axes=kept | axes, layout=None),
        )
        for axes in (_axes_of_two_layers if shapes.layers == 2 else _axes_of_one_layer)(shapes)
    )
    for options, each in itertools.chain(laid_out, permuted):
        if (reading := settle(each).reading) and reading.is_usual:
            yield options, reading


def with_iq(shapes: Shapes) -> str | None:
    """The options that take the last or the first axis of y and h for I and Q, if the shapes allow it."""
    roles = [role for role in ("h", "y") if role in shapes.shapes]
    for end, kept in ((-1, slice(-1)), (0, slice(1, None))):
        if all(shapes.shapes[role][end] == 2 for role in roles):
            less = {**shapes.shapes, **{role: shapes.shapes[role][kept] for role in roles}}
            for side in SIDES:
                reading = on_side(replace(shapes, shapes=less, axes={}, layout=None), side).reading
                if reading and reading.count > 1 and reading.is_usual:
                    form = "--axes {}={},iq" if end else "--axes {}=iq,{}"
                    return " ".join(form.format(role, reading.parts[role]) for role in roles)
    return None


def _has_valid_counts(reading: Reading) -> bool:
    layers = reading.parts.get("precoder", reading.parts["h"]).core[1]
    return attempt(lambda: check_counts(reading.parts, layers))[1] is None


def _axes_of_two_layers(shapes: Shapes) -> Iterator[dict[str, Names]]:
    """Every choice of h's antenna and layer axes, alone and with every choice of y's antenna axis."""
    h, y = _free_axes(shapes, "h"), _free_axes(shapes, "y")
    for antenna, layer in itertools.permutations([n for n, size in h.items() if size > 1], 2):
        alone = {"h": _tones_but(shapes, "h", {antenna: "antenna", layer: "layer"})}
        if "y" not in shapes.axes:
            yield alone
        yield from (
            alone | {"y": _tones_but(shapes, "y", {n: "antenna"})}
            for n, size in y.items()
            if size == h[antenna]
        )


def _axes_of_one_layer(shapes: Shapes) -> Iterator[dict[str, Names]]:
    """Every choice of h's antenna axis, with every such choice of y's, and then one antenna."""
    if "y" not in shapes.shapes or "precoder" in shapes.shapes:
        return
    h, y = _free_axes(shapes, "h"), _free_axes(shapes, "y")
    layer = dict.fromkeys([place for place, size in h.items() if size == 1 and len(h) > len(y)][-1:], "layer")
    for in_h, in_y in itertools.product(h, y):
        if h[in_h] == y[in_y] > 1:
            yield {
                "h": _tones_but(shapes, "h", {**layer, in_h: "antenna"}),
                "y": _tones_but(shapes, "y", {in_y: "antenna"}),
            }
    if h == y:
        yield {role: _tones_but(shapes, role, {}) for role in ("h", "y")}


def _free_axes(shapes: Shapes, role: str) -> dict[int, int]:
    """The length of each of the role's axes by its place, but for that of I and Q."""
    names = dict(enumerate(shapes.axes.get(role, ())))
    return {place: size for place, size in enumerate(shapes.shapes.get(role, ())) if names.get(place) != "iq"}


def _tones_but(shapes: Shapes, role: str, places: Mapping[int, str]) -> Names:
    """Names for the role's axes, of which those that are neither in `places` nor I and Q count tones."""
    iq = {place: name for place, name in enumerate(shapes.axes.get(role, ())) if name == "iq"}
    return tuple({**places, **iq}.get(place, "tone") for place in range(len(shapes.shapes[role])))
