"""The methods by name. Each is imported only when it is used."""

from functools import cache
from importlib import import_module
from typing import Literal, cast

from mefisto.interfaces.container.record import Product
from mefisto.interfaces.errors import BadInput, listing, suggestion
from mefisto.modules.solvers.protocol import SolutionMethod

Ordering = Literal["cuthill-mckee", "dissection", "none"]

ENTRY_POINTS = "mefisto.solvers"
EXTERNAL = "external"  # prepares and assembles for every solver that is not ours
ORDERINGS: dict[str, Ordering] = {  # each name is a module of `direct` or of `iterative`
    "multifrontal": "dissection",
    "profile": "cuthill-mckee",
    "frontal": "cuthill-mckee",
    "relaxation": "cuthill-mckee",
    "pcg": "cuthill-mckee",
    "feti": "none",  # each subdomain has a dissection of its own
    "mumps": "dissection",  # in both, it gives each rank a compact region
    "petsc": "dissection",
    EXTERNAL: "none",
}
DIRECT = ("multifrontal", "profile", "frontal", "mumps")
DISTRIBUTED = ("feti", "mumps", "petsc")  # those that share their work among MPI ranks


def list_installed_plugins() -> list[str]:
    """List the solvers that other packages offer, without importing any of them."""
    from importlib.metadata import entry_points

    return sorted(entry_points(group=ENTRY_POINTS).names)


def resolve_method_name(name: str) -> str:
    """Return the built-in method that serves a name: itself, or `external` for a plug-in.

    Raises `BadInput` if the name is neither built in nor installed.
    """
    if name in ORDERINGS:
        return name
    if name in list_installed_plugins():
        return EXTERNAL
    known = [*ORDERINGS, *list_installed_plugins()]
    raise BadInput(
        f'solver.method: there is no method "{name}".{suggestion(name, known)} '
        f"The methods are {listing(known)}."
    )


def default_ordering(name: str) -> Ordering:
    """Return the ordering that a method uses unless the case chooses one."""
    return ORDERINGS[resolve_method_name(name)]


@cache
def load_method(name: str) -> SolutionMethod:
    """Import the module of the method that serves a name."""
    name = resolve_method_name(name)
    family = "direct." if name in DIRECT else "" if name == EXTERNAL else "iterative."
    return cast(SolutionMethod, import_module(f"{__package__}.{family}{name}"))


def require_unedited(*products: Product) -> None:
    """Refuse edited products: kernels trust a method's own arrays, which only it can check."""
    for product in products:
        if product.origin.key and not product.origin.recipe:
            raise BadInput(
                f"the {product.kind} file was changed after it was made, and only its method "
                "can make one: leave it out, or make it again."
            )
