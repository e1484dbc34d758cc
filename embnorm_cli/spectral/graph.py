"""The constants of a graph and of its sum. Loads no numerical library."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from embnorm_cli.errors import InputError, spelled

SEARCHES = ("auto", "exact", "pynndescent")


class Weight(NamedTuple):
    """f(λ) in S = Σ f(λ)ψ²: "power" is λ^value, "heat" is exp(−(1−λ)·value)."""

    form: str
    value: float

    def __str__(self) -> str:
        return f"{self.form}:{repr(self.value).removesuffix('.0')}"


@dataclass(frozen=True)
class Graph:
    """How points are linked, and how the eigenvectors are solved and summed.

    k : neighbours of a point, itself included.
    self_tune : k_ST of the paper's kernel, or None for one bandwidth and a heavy tail.
    loop : W(i, i). It caps S at 1 / loop, so a small one keeps outliers graded.
    depth : all eigenvectors beyond I are added too, with a weight that grows with |I| and
        is a half at this |I|. None leaves them out.
    tolerance : of the eigenvectors' residuals; see `leading_spectrum`.
    """

    k: int
    self_tune: int | None = None
    loop: float = 1
    depth: int | None = None
    tolerance: float = 0.01

    def with_neighbours(self, k: int | None, self_tune: int | None) -> "Graph":
        """Under --k and --self-tune. The bandwidth is read off the neighbours, so k_ST ≤ k."""
        k = k or self.k
        if self.self_tune is None:
            return replace(self, k=k)
        if self_tune is not None and self_tune > k:
            raise InputError(
                f"{spelled('--self-tune', self_tune)} looks further than the {k} neighbours of a "
                "point",
                f"Use {spelled('--self-tune', k)} or less, or raise {spelled('--k')}.",
                option="--self-tune",
            )
        return replace(self, k=k, self_tune=self_tune or min(self.self_tune, k))

    def rest(self, indices: range) -> float:
        """The weight of the eigenvectors beyond `indices`."""
        return 1 / (1 + (self.depth / len(indices)) ** 3) if self.depth else 0


PAPER_GRAPH = Graph(k=64, self_tune=32)
