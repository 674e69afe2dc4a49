"""How a library asks for a product of a case, without knowing what makes or keeps it."""

from typing import Protocol, TypeVar

from mefisto.interfaces.container.record import Product

P = TypeVar("P", bound=Product)


class ProductGetter(Protocol):
    """A function such as `Runner.get`."""

    def __call__(self, product: type[P], /) -> P:
        """Get the product, or the section of the case, of this class."""
