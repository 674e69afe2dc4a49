"""The dataclass of each kind of interface file, imported only when it is needed."""

from importlib import import_module

from mefisto.interfaces.container.record import Product

PRODUCTS = (
    "case",
    "parts",
    "basis",
    "mesh",
    "points",
    "tables",
    "matrices",
    "loads",
    "constraints",
    "imposed",
    "partition",
    "numbering",
    "plan",
    "system",
    "factor",
    "answer",
    "solution",
    "projected",
    "macro",
    "results",
    "estimate",
)
SECTION = "case."  # the kind of a section is this and its name


def find_product_class(kind: str) -> type[Product] | None:
    """Import and return the dataclass of a kind, or None if the kind is unknown."""
    name = kind.removeprefix(SECTION)
    if kind == name and kind not in PRODUCTS:
        return None
    is_case = kind == "case" or kind.startswith(SECTION)
    module = import_module(f"mefisto.interfaces.{'case.sections' if is_case else kind}")
    product = getattr(module, name.capitalize(), None)
    return product if getattr(product, "kind", None) == kind else None
