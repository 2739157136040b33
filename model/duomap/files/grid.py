"""Lines each array's tone axes up with the file's, across guard bands and blocks of subcarriers."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duomap.errors import InputError

Shape = tuple[int, ...]
RESOURCE_BLOCK = 12
BLOCK_ROLES = ("noise_var", "noise_cov", "precoder")


class OffGrid(InputError):
    """An array's tone axes do not line up, and the message names the option that would make them."""


@dataclass(frozen=True)
class Spread:
    """An array's tone axes, one for each of the file's. Along `axis`, subcarrier n has entry `taken[n]`."""

    shape: Shape
    axis: int = 0
    taken: NDArray[np.intp] | None = None

    def on_tones(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values, which have their tone axes first, in a shape that broadcasts to the file's tones."""
        return values if self.taken is None else values.take(self.taken, self.axis)


@dataclass(frozen=True)
class Grid:
    """What the options say of the subcarriers. `subcarrier` is their tone axis, if an option gives it."""

    block_size: int = RESOURCE_BLOCK
    guards: tuple[int, int] = (0, 0)
    dc_null: bool = False
    drop: tuple[range, ...] = ()
    subcarrier: int | None = None

    @property
    def _option(self) -> str:
        return "--drop" if self.drop else "--guards"

    def lined_up(
        self, axes: Mapping[str, tuple[Shape, int | None]], tones: Shape, from_first: tuple[bool, ...]
    ) -> tuple[Shape, dict[str, Spread]]:
        """The tone axes in use, and each role's place on them. `axes` has its own, and which is blocks."""
        if not (sum(self.guards) or self.dc_null or self.drop):
            return tones, {role: self._spread(role, *own, tones, from_first) for role, own in axes.items()}
        fitting, faults = [], [InputError(f"{self._option}: would leave none of the tones {tones}")]
        for axis in self._subcarrier_axes(tones):
            try:
                fitting.append(self._without_guards(axes, tones, axis, from_first))
            except InputError as fault:
                faults.append(fault)
        if len(fitting) > 1:
            raise OffGrid(
                f"{self._option}: several axes of the tones {tones} could be the subcarriers; add --layout, "
                "or call one of them subcarrier in --axes"
            )
        if not fitting:
            raise faults[-1]
        return fitting[0]

    def as_blocks(self, own: Shape, tones: Shape, from_first: tuple[bool, ...]) -> int | None:
        """Which of an array's tone axes could count blocks of subcarriers."""
        for block, size in enumerate(own):
            with suppress(InputError):
                if size > 1 and self._of_blocks("", own, block, tones, from_first):
                    return block
        return None

    def _subcarrier_axes(self, tones: Shape) -> list[int]:
        if self.subcarrier is None or not tones:
            return list(range(len(tones)))
        return [self.subcarrier % len(tones)]

    def _without_guards(
        self,
        axes: Mapping[str, tuple[Shape, int | None]],
        tones: Shape,
        axis: int,
        from_first: tuple[bool, ...],
    ) -> tuple[Shape, dict[str, Spread]]:
        """An array may have all the subcarriers, or those in use. DC is in the middle, as in Sionna."""
        size = tones[axis]
        kept = np.arange(min(self.guards[0], size), max(size - self.guards[1], 0))
        kept = kept[kept != size // 2] if self.dc_null else kept
        for span in self.drop:
            if span.stop > size:
                raise OffGrid(
                    f"--drop: {span.stop - 1} is past the last of {size} subcarriers, counted from 0"
                )
            kept = kept[(kept < span.start) | (kept >= span.stop)]
        if not len(kept):
            raise InputError(f"{self._option}: would leave none of {size} subcarriers")
        used, spread = (*tones[:axis], len(kept), *tones[axis + 1 :]), {}
        for role, (own, block) in axes.items():
            shape = None if block is not None else _shape_on(own, tones, from_first)
            if shape is None:
                spread[role] = self._spread(role, own, block, used, from_first)
            else:
                spread[role] = Spread(shape, axis, kept if shape[axis] > 1 else None)
        return used, spread

    def _spread(
        self, role: str, own: Shape, block: int | None, tones: Shape, from_first: tuple[bool, ...]
    ) -> Spread:
        if block is not None:
            return self._of_blocks(role, own, block, tones, from_first)
        shape = _shape_on(own, tones, from_first)
        if shape is not None:
            return Spread(shape)
        fault = f"{role} has tone axes {own}, and the others have {tones}"
        if role in BLOCK_ROLES and self.as_blocks(own, tones, from_first) is not None:
            hint = f"if it has an entry for each {self.block_size} subcarriers, call that axis block"
            raise OffGrid(f"{fault}; {hint}, as in --axes {block_option(role)}")
        if (
            role == "h"
            and self.subcarrier is not None
            and not (sum(self.guards) or self.drop)
            and len(own) == len(tones)
        ):
            spare = tones[self.subcarrier] - own[self.subcarrier]
            if spare > 0 and sum(n not in (1, m) for n, m in zip(own, tones, strict=True)) == 1:
                raise OffGrid(
                    f"{fault}; if y has {spare} subcarriers that are not in use, name those at each edge and "
                    f"any at DC, as in --guards {spare // 2},{(spare - 1) // 2} --dc-null"
                )
        raise InputError(fault)

    def _of_blocks(
        self, role: str, own: Shape, block: int, tones: Shape, from_first: tuple[bool, ...]
    ) -> Spread:
        """The last block may be short. An array with all the tone axes has its blocks where they stand."""
        others, fitting = own[:block] + own[block + 1 :], []
        whole = len(own) == len(tones) and math.prod(others) > 1
        for axis in [block] if whole and self.subcarrier is None else self._subcarrier_axes(tones):
            rest = _shape_on(others, tones[:axis] + tones[axis + 1 :], from_first)
            # The values are only reshaped, so the longer axes must keep their order.
            in_order = rest is not None and math.prod(rest[:axis]) == math.prod(own[:block])
            if rest is not None and in_order and math.ceil(tones[axis] / self.block_size) == own[block]:
                shape = (*rest[:axis], own[block], *rest[axis:])
                fitting.append(Spread(shape, axis, np.arange(tones[axis]) // self.block_size))
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise OffGrid(f"the blocks of {role} fit several axes of the tones {tones}; add --layout")
        raise OffGrid(
            f"{role} has tone axes {own}, and {own[block]} blocks of {self.block_size} subcarriers do not "
            f"fit the tones {tones}; check --block-size"
        )


def block_option(role: str) -> str:
    """For an array that has blocks and no other tone axis."""
    core = {"noise_cov": ",antenna,antenna", "precoder": ",antenna,layer"}
    return f"{role}=block{core.get(role, '')}"


def _shape_on(own: Shape, tones: Shape, from_first: tuple[bool, ...]) -> Shape | None:
    longer = [size for size in own if size != 1]
    if not longer:
        return (1,) * len(tones)
    if longer == [size for size in tones if size != 1]:  # a row for a column, say
        return tones
    padding = (1,) * (len(tones) - len(own))
    for shape in (own + padding if first else padding + own for first in from_first):
        if len(shape) == len(tones) and all(n in (1, m) for n, m in zip(shape, tones, strict=True)):
            return shape
    return None
