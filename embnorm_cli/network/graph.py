"""The vision transformer of DINOv2-S with registers (Darcet et al. 2023), as an ONNX graph.

With its products in 8-bit integers, it takes a third less time. Each product then rounds its
input to 256 levels between its lowest and highest value, so one extreme value makes all others
coarse. Three steps keep extremes out. Without them the tokens are 20% off, and with them 5%.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import fft

from embnorm_cli.network import messages
from embnorm_cli.support.arrays import Array

WIDTH, HEADS = 384, 6
EPSILON, ROLES = 1e-6, ("query", "key", "value")
# The class token and the four registers come before the image's own tokens.
LEADING = 5
# An x86 processor without VNNI adds two products in 16 bits. With weights of 7 bits that sum
# cannot overflow, so every processor computes the same integers.
_LARGEST_WEIGHT = 63
Linear = Callable[[str], str]


class Builder:
    """The network in floats, as it was trained."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        self.weights = weights
        self.nodes: list[bytes] = []
        self.constants: dict[str, Array] = {}

    def node(self, kind: str, *inputs: str | Array, domain: str = "", **attributes: float) -> str:
        """Add an operation, and return the name of its result."""
        names = [one if isinstance(one, str) else self.constant(one) for one in inputs]
        result = f"{kind}{len(self.nodes)}"
        self.nodes.append(messages.node(kind, names, result, domain, attributes))
        return result

    def constant(self, array: Array) -> str:
        name = f"constant{len(self.constants)}"
        dtype = "f4" if array.dtype.kind == "f" else None
        self.constants[name] = np.ascontiguousarray(array, dtype)
        return name

    def start(self, tokens: str) -> str:
        return tokens

    def block(self, tokens: str, name: str) -> str:
        normed = self.norm(tokens, f"{name}.norm1")
        roles = [self.linear(normed, f"{name}.attention.attention.{role}") for role in ROLES]
        mixed = self.linear(
            self.attention(roles), f"{name}.attention.output.dense", f"{name}.layer_scale1.lambda1"
        )
        tokens = self.node("Add", tokens, mixed)
        wide = self.node("Gelu", self.linear(self.norm(tokens, f"{name}.norm2"), f"{name}.mlp.fc1"))
        narrow = self.linear(wide, f"{name}.mlp.fc2", f"{name}.layer_scale2.lambda1")
        return self.node("Add", tokens, narrow)

    def end(self, tokens: str) -> str:
        return self.norm(tokens, "layernorm")

    def attention(self, roles: Sequence[str]) -> str:
        return self.node("MultiHeadAttention", *roles, domain="com.microsoft", num_heads=HEADS)

    def norm(self, tokens: str, name: str) -> str:
        gain, bias = self.weights[f"{name}.weight"], self.weights[f"{name}.bias"]
        return self.node("LayerNormalization", tokens, gain, bias, epsilon=EPSILON)

    def linear(self, tokens: str, name: str, scale: str | None = None) -> str:
        """A layer's scale is folded into the product before it."""
        factor = self.weights[scale] if scale else np.float32(1)
        product = self.node("MatMul", tokens, self.weights[f"{name}.weight"].T * factor)
        return self.node("Add", product, self.weights[f"{name}.bias"] * factor)


def transformer(builder: Builder, layers: Sequence[int]) -> tuple[bytes, dict[str, Array]]:
    """The graph, and the constants that it refers to by name.

    Its input "tokens" is (1, n, WIDTH). It has an output for each of `layers`, counted
    from 1: the tokens after that layer and the final norm.
    """
    tokens, results = builder.start("tokens"), []
    for layer in range(max(layers)):
        tokens = builder.block(tokens, f"encoder.layer.{layer}")
        if layer + 1 in layers:
            results.append(builder.end(tokens))
    first, *outputs = (messages.variable(name, (1, "n", WIDTH)) for name in ("tokens", *results))
    declared = [messages.constant(*named) for named in builder.constants.items()]
    apart = {name: one for name, one in builder.constants.items() if not messages.is_inline(one)}
    return messages.model(builder.nodes, declared, first, outputs), apart


class IntegerBuilder(Builder):
    """Between `start` and `end`, the tokens are turned by a fixed rotation.

    That is the first step: it spreads the few large channels over all of them.
    """

    def __init__(self, weights: Mapping[str, Array]) -> None:
        super().__init__(weights)
        self._turn, self._ones = _rotation(), self.constant(np.ones(WIDTH))

    def start(self, tokens: str) -> str:
        return self.node("MatMul", tokens, self._turn)

    def block(self, tokens: str, name: str) -> str:
        normed = self._normed(tokens)
        roles = [self._reading(name, "norm1", f"attention.attention.{r}")(normed) for r in ROLES]
        mixing = self._writing(name, "attention.output.dense", "layer_scale1")
        tokens = self.node("Add", tokens, mixing(self.attention(roles)))
        widening = self._reading(name, "norm2", "mlp.fc1")
        # The second step: the first block's hidden values have extremes, and stay in floats.
        narrowing = self._writing(name, "mlp.fc2", "layer_scale2", exact=name.endswith(".0"))
        # The third: so have those of the leading tokens, which are rounded on their own.
        normed, along = self._normed(tokens), np.array([1], np.int64)
        pieces = [
            self.node("Slice", normed, *np.array([[first], [last]], np.int64), along)
            for first, last in ((0, LEADING), (LEADING, 2**31))
        ]
        pieces = [narrowing(self.node("Gelu", widening(piece))) for piece in pieces]
        return self.node("Add", tokens, self.node("Concat", *pieces, axis=1))

    def end(self, tokens: str) -> str:
        return super().end(self.node("MatMul", tokens, self._turn.T))

    def _normed(self, tokens: str) -> str:
        return self.node("LayerNormalization", tokens, self._ones, epsilon=EPSILON)

    def _reading(self, block: str, norm: str, layer: str) -> Linear:
        """A product of turned tokens, with the gain and the bias of the norm before it."""
        (gain, shift), (matrix, bias) = self._pair(block, norm), self._pair(block, layer)
        return self._product(self._turn.T @ (matrix * gain).T, bias + matrix @ shift)

    def _writing(self, block: str, layer: str, scale: str, *, exact: bool = False) -> Linear:
        """A product whose result is scaled and turned."""
        (matrix, bias), factor = self._pair(block, layer), self.weights[f"{block}.{scale}.lambda1"]
        matrix, bias = (matrix.T * factor) @ self._turn, (bias * factor) @ self._turn
        if exact:
            return lambda tokens: self.node("Add", self.node("MatMul", tokens, matrix), bias)
        return self._product(matrix, bias)

    def _pair(self, block: str, name: str) -> tuple[Array, Array]:
        return self.weights[f"{block}.{name}.weight"], self.weights[f"{block}.{name}.bias"]

    def _product(self, matrix: Array, bias: Array) -> Linear:
        steps = np.abs(matrix).max(axis=0) / _LARGEST_WEIGHT + np.float32(1e-12)
        whole, step, added = map(self.constant, (np.rint(matrix / steps).astype("i1"), steps, bias))
        return lambda tokens: self.node(
            "DynamicQuantizeMatMul", tokens, whole, step, "", added, domain="com.microsoft"
        )


def _rotation() -> Array:
    """It keeps a token's mean and length, so a layer norm acts after it as it did before."""
    cosines = fft.dct(np.eye(WIDTH), norm="ortho", axis=0)
    # RandomState is the one generator whose stream NumPy keeps for good.
    signs = np.r_[1, np.random.RandomState(0).choice([-1, 1], WIDTH - 1)]
    return np.asarray((cosines.T * signs) @ cosines, np.float32)
