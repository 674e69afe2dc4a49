"""What the names in a user's expression stand for."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto

from mefisto.interfaces.case.analysis import VARIABLES
from mefisto.interfaces.errors import BadInput, excerpt, suggestion
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.data import is_data_call
from mefisto.modules.expressions.syntax import check_length, format_expression, parse
from mefisto.modules.expressions.tree import Expr


class Visibility(Flag):
    """What exists, besides the parameters, where an expression stands."""

    NOTHING = 0
    POSITION = auto()
    NORMAL = auto()
    MATERIALS = auto()
    FIELDS = auto()
    INSTANT = auto()  # `time` or `omega`, where the analysis has one

    @classmethod
    def at(cls, place_key: str) -> "Visibility":
        """Return all that is visible in cells, on edges or at a point, except the fields."""
        normal = cls.NORMAL if place_key == "on" else cls.NOTHING
        return cls.POSITION | cls.MATERIALS | cls.INSTANT | normal


@dataclass(frozen=True)
class ExpressionScope:
    """The parameters, unknowns, fields and material values that an expression may name."""

    parameters: Mapping[str, Expr]
    unknowns: Collection[str] = ()
    fields: Mapping[str, Expr] = field(default_factory=dict)
    materials: Collection[str] = ()
    loads: Collection[str] = ()  # load keys that stay as names
    first: Collection[str] = ()  # the names that come before a parameter of the same name
    variable: str = ""  # "time" or "omega"

    def read(self, value: float | str, sees: Visibility, variables: Collection[str] = ()) -> Expr:
        """Parse a user's value, and substitute the parameters and the derived fields.

        Raise BadInput for a name that has no meaning here.
        """
        if not isinstance(value, str):
            return tree.number(value)
        root = parse(check_length(value))
        if Visibility.NORMAL not in sees and any(
            node.op in ("dn", "ds") for node in tree.nodes(root)
        ):
            raise BadInput("dn and ds need the normal, which exists only `on` edges.")
        if data_calls := [node.op for node in tree.nodes(root) if is_data_call(node.op)]:
            raise BadInput(f"{data_calls[0]} is no function.")
        words = [word for word in tree.names_in(root) if word not in variables]
        meanings = {word: self._resolve_name(word, sees) for word in words}
        for node in (node for node in tree.nodes(root) if node.op == "test"):
            if {*self.unknowns, *self.fields}.isdisjoint(tree.names_in(node)):
                raise BadInput(f"{excerpt(format_expression(node))} holds no unknown and no field.")
        return tree.substitute(root, meanings)

    def _resolve_name(self, word: str, sees: Visibility) -> Expr:
        """Return what a name stands for, or raise BadInput to say why it cannot be used here."""
        kinds = [
            (("x", "y"), Visibility.POSITION, "no position exists here"),
            (("nx", "ny"), Visibility.NORMAL, "the normal exists only `on` edges"),
            (self.materials, Visibility.MATERIALS, "a material's value has no meaning here"),
            (
                (*self.unknowns, *self.fields, *self.loads),
                Visibility.FIELDS,
                "no field exists here",
            ),
            ((self.variable,), Visibility.INSTANT, "this must be the same throughout the run"),
        ]
        matches = [(needs, why) for names, needs, why in kinds if word in names]
        visible = any(needs in sees for needs, _ in matches)
        if word in self.parameters and not (visible and word in self.first):
            if visible and (word in self.fields or word in ("nx", "ny")):
                other = "the field" if word in self.fields else "the normal"
                raise BadInput(f"{word} could be the parameter or {other}: rename the parameter.")
            value = self.parameters[word]
            names = set(tree.names_in(value))
            for analysis, variable in VARIABLES.items():
                if variable in names - {self.variable}:
                    raise BadInput(
                        f'{word} depends on {variable}: it needs analysis.type = "{analysis}".'
                    )
            if self.variable in names and Visibility.INSTANT not in sees:
                raise BadInput(f"{word} depends on {self.variable}, and this must be constant.")
            if names - {self.variable} and Visibility.POSITION not in sees:
                raise BadInput(f"{word} depends on x or y, and no position exists here.")
            return value
        if visible:
            return self.fields.get(word, tree.name(word))
        if matches:
            raise BadInput(f"{word} cannot be used: {matches[0][1]}.")
        for analysis, variable in VARIABLES.items():
            if word == variable:
                raise BadInput(f'{word} is not defined: it needs analysis.type = "{analysis}".')
        known = [name for names, needs, _ in kinds if needs in sees for name in names]
        nearest = suggestion(word, ["pi", *known, *self.parameters])
        raise BadInput(f"{excerpt(word)} is not defined.{nearest}")
