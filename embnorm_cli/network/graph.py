"""The vision transformer of DINOv2-S with registers (Darcet et al. 2023), as an ONNX graph."""

from collections.abc import Mapping, Sequence

import numpy as np

from embnorm_cli.network import messages
from embnorm_cli.support.arrays import Array

WIDTH, HEADS = 384, 6
EPSILON, ROLES = 1e-6, ("query", "key", "value")
# The class token and the four registers come before the image's own tokens.
LEADING = 5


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
        self.constants[name] = np.ascontiguousarray(
            array, "f4" if array.dtype.kind == "f" else None
        )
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
