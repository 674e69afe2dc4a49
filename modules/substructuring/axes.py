"""The axes of a placed part, and its points and expressions as the outer case sees them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mefisto.interfaces.case.drawing import Point
from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.tree import Expr


@dataclass(frozen=True)
class Axes:
    """The rigid motion, a rotation and then a translation, from a part's axes to the outer ones."""

    rotate: float = 0.0  # degrees, about the origin
    translate: Point = (0.0, 0.0)  # after that

    @cached_property
    def turn(self) -> tuple[float, float]:
        """The cosine and the sine of the rotation, which are exact at right angles."""
        quarters, rest = divmod(self.rotate, 90)
        unit = complex(math.cos(math.radians(rest)), math.sin(math.radians(rest)))
        unit *= (1, 1j, -1, -1j)[int(quarters) % 4]
        return unit.real, unit.imag

    @property
    def is_rotated(self) -> bool:
        """Whether the rotation is other than a whole number of turns."""
        return self.turn != (1, 0)

    @property
    def inverse_rotation(self) -> Self:
        """The opposite rotation, with no translation."""
        return type(self)(-self.rotate)

    def components(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Rotate a vector's components, as numbers or expressions, into the outer axes."""
        c, s = map(tree.number, self.turn) if isinstance(x, Expr) else self.turn
        return c * x - s * y, s * x + c * y

    def rotate_vectors(self, vectors: Array) -> Array:
        """Rotate vectors (..., 2) into the outer axes."""
        return np.stack(self.components(vectors[..., 0], vectors[..., 1]), axis=-1)

    def place_points(self, points: Array) -> Array:
        """Rotate and translate points (..., 2) into the outer axes."""
        return np.asarray(self.rotate_vectors(points) + self.translate)

    def point(self, point: Point) -> Point:
        """Rotate and translate one point into the outer axes."""
        x, y = self.place_points(np.array(point)).tolist()
        return x, y

    def point_in_part_axes(self, point: Point) -> Point:
        """Give the coordinates in the part's axes of a point in the outer ones."""
        x, y = self.inverse_rotation.rotate_vectors(np.subtract(point, self.translate)).tolist()
        return x + 0.0, y + 0.0

    def compose(self, inner: "Axes") -> "Axes":
        """Compose these axes with those of a part nested in this part."""
        return Axes(self.rotate + inner.rotate, self.point(inner.translate))

    def rewrite_in_part_axes(self, root: Expr) -> Expr:
        """Rewrite a formula of the outer x and y as one of the part's."""
        turned = self.components(tree.name("x"), tree.name("y"))
        moved = (
            coordinate + tree.number(step)
            for coordinate, step in zip(turned, self.translate, strict=True)
        )
        return tree.substitute(root, dict(zip("xy", moved, strict=True)))

    def scalar(self, root: Expr, vectors: Iterable[Sequence[str]] = ()) -> Expr:
        """Rewrite a scalar expression of the part in the outer axes.

        It is the same function of a material point, written with the outer position, normal,
        derivatives and components of the vector unknowns.
        """
        back = self.inverse_rotation
        x, y = (tree.name(n) - tree.number(t) for n, t in zip("xy", self.translate, strict=True))
        names = dict(zip("xy", back.components(x, y), strict=True))
        for pair in [("nx", "ny"), *vectors]:
            names |= zip(pair, back.components(*map(tree.name, pair)), strict=True)

        def rule(node: Expr, args: tuple[Expr, ...]) -> Expr | None:
            if node.op == "name":
                return names.get(node.value)
            if node.op not in tree.DERIVATIVES:
                return None
            result = args[0]
            for variable in node.op[1:]:
                slopes = back.components(tree.apply("dx", result), tree.apply("dy", result))
                result = slopes[variable == "y"]
            return result

        return tree.rewrite(root, rule)

    def fields(
        self, local: Mapping[str, Expr], vectors: Collection[Sequence[str]]
    ) -> dict[str, Expr]:
        """Rotate derived fields from the part's axes into the outer ones.

        Declared vectors turn, and so do those named like `qx qy` or `sxz syz`, and the tensors
        named like `sxx syy sxy`. Any other field is a scalar.
        """
        rotated, pairs = dict(local), [tuple(pair) for pair in vectors if local.keys() >= set(pair)]
        tensors = set[str]()
        for stem in (name[:-2] for name in local if name.endswith("xx")):
            xx, xy, yy = (stem + suffix for suffix in ("xx", "xy", "yy"))
            if xy in local and yy in local:
                first, second = (
                    self.components(local[a], local[b]) for a, b in ((xx, xy), (xy, yy))
                )
                rotated[xx], rotated[xy] = self.components(first[0], second[0])
                rotated[yy] = self.components(first[1], second[1])[1]
                tensors |= {xx, xy, yy}
        declared = {name for pair in pairs for name in pair} | tensors
        for name in local.keys() - declared:
            for x, y in ("x", "y"), ("xz", "yz"):
                if name.endswith(x) and name.removesuffix(x) + y in local.keys() - declared:
                    pairs.append((name, name.removesuffix(x) + y))
        for first_name, second_name in pairs:
            rotated[first_name], rotated[second_name] = self.components(
                local[first_name], local[second_name]
            )
        return rotated
