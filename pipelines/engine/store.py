"""Where products wait to be reused: nowhere, or in memory. `output_folder` keeps them on disk."""

from collections import defaultdict
from pathlib import Path

from mefisto.modules.runtime.memo import Memo
from mefisto.pipelines.engine.artifact import Artifact


class Store:
    """What a runner asks of any store. This one keeps nothing."""

    path: Path | None = None  # the output folder that it reads, if any
    reuse = True  # false if the user has asked that everything be made again
    keeps_everything = False  # even the products that are written only on request

    def find(self, kind: str, recipe: str) -> Artifact | None:
        """Find the product of a kind that was made by this recipe."""
        return None

    def find_latest(self, kind: str, places: str) -> Artifact | None:
        """Find the newest product of a kind, by any recipe, in the substores that match a glob."""
        return None

    def keep(self, artifact: Artifact) -> None:
        """Keep a product, in place of the last of its kind."""

    def memo(self, stage: str) -> Memo:
        """Return the memo in which a stage keeps its compiled work."""
        return Memo()

    def substore(self, place: Path) -> "Store":
        """Return the store of a part or of an upstream case."""
        return self

    def fall_back_on(self, other: "Store") -> None:
        """Look in another store too, for what this one lacks."""


class MemoryStore(Store):
    """The latest product of each kind, and each stage's memo. It writes nothing.

    A new runner over it reruns only the stages whose inputs have changed, and gets the other
    products as the same objects. Earlier runners keep theirs. It serves one thread at a time.
    """

    keeps_everything = True

    def __init__(self, fallback: Store | None = None) -> None:
        self._fallback = fallback or Store()
        self.path = self._fallback.path
        self._latest: dict[str, Artifact] = {}
        self._memos: dict[str, Memo] = defaultdict(Memo)
        self._substores: dict[Path, MemoryStore] = {}

    def find(self, kind: str, recipe: str) -> Artifact | None:
        """Find a product with this recipe, in memory or in the fallback, and drop a stale one."""
        artifact = self._latest.get(kind)
        if artifact is None or artifact.origin.recipe != recipe:
            self._latest.pop(kind, None)  # a stale factor must go before the next is made
            if artifact := self._fallback.find(kind, recipe):
                self.keep(artifact)
        return artifact

    def find_latest(self, kind: str, places: str) -> Artifact | None:
        """Find the newest such product in the fallback."""
        return self._fallback.find_latest(kind, places)

    def keep(self, artifact: Artifact) -> None:
        """Keep a product in memory, in place of the last of its kind."""
        self._latest[artifact.kind] = artifact

    def memo(self, stage: str) -> Memo:
        """Return a stage's memo, which lasts as long as this store."""
        return self._memos[stage]

    def substore(self, place: Path) -> Store:
        """Return the store of a part or of an upstream case, which lasts as long as this one."""
        if place not in self._substores:
            self._substores[place] = MemoryStore(self._fallback.substore(place))
        return self._substores[place]

    def fall_back_on(self, other: Store) -> None:
        """Look in another store too, after the one that this was made with."""
        if self._fallback.path:
            self._fallback.fall_back_on(other)
        else:
            self._fallback = other
