"""Pixels to the network's tokens: one for each square of `CELL` pixels."""

import threading
from functools import lru_cache
from pathlib import Path

import numpy as np
import onnxruntime
from PIL import Image
from safetensors.numpy import load_file

from embnorm_cli.network.graph import WIDTH, Builder, IntegerBuilder, transformer
from embnorm_cli.support.arrays import Floats

CELL = 14
# What the network was trained on: ImageNet's colours, and a grid of 37 by 37.
_MEAN, _SPREAD = np.array([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]], np.float32)
_TRAINED_GRID = 37
_LOADING = threading.Lock()


class Network:
    """The network up to the last of `layers`, which rise. Threads may share it.

    With `integers`, its products are taken in 8 bits.
    """

    def __init__(
        self, weights: Path, layers: tuple[int, ...], threads: int, integers: bool = False
    ) -> None:
        stored = load_file(weights)
        graph, constants = transformer((IntegerBuilder if integers else Builder)(stored), layers)
        patches = "embeddings.patch_embeddings.projection"
        self._projection = stored[f"{patches}.weight"].reshape(WIDTH, -1)
        self._bias = stored[f"{patches}.bias"]
        places = stored["embeddings.position_embeddings"][0]
        self._places = places[1:].reshape(_TRAINED_GRID, _TRAINED_GRID, WIDTH)
        self._leading = np.vstack(
            [stored["embeddings.cls_token"][0] + places[0], stored["embeddings.register_tokens"][0]]
        )
        del stored

        onnxruntime.disable_telemetry_events()  # Windows traces these whatever the variable says.
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 4
        # Idle threads would spin, and take the cores from the search that follows.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        # KleidiAI, on Arm chips with SME, rounds each row on its own and so gives other tokens.
        options.add_session_config_entry("mlas.disable_kleidiai", "1")
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in constants.values()]
        options.add_external_initializers(list(constants), values)
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])

    def tokens(self, rgb: Floats) -> Floats:
        """(rows, columns, layers, WIDTH) for colours from 0 to 1, whose sides are whole cells."""
        rows, columns = rgb.shape[0] // CELL, rgb.shape[1] // CELL
        cells = ((rgb - _MEAN) / _SPREAD).reshape(rows, CELL, columns, CELL, 3)
        cells = cells.transpose(0, 2, 4, 1, 3).reshape(rows * columns, -1)
        tall = np.tensordot(_bicubic(rows), self._places, axes=1)
        places = (_bicubic(columns) @ tall).reshape(-1, WIDTH)
        tokens = np.vstack([self._leading, cells @ self._projection.T + self._bias + places])
        results = self._session.run(None, {"tokens": tokens[None].astype(np.float32)})
        joined = np.stack([result[0, len(self._leading) :] for result in results], axis=1)
        return joined.reshape(rows, columns, len(results), WIDTH)


def unit_tokens(tokens: Floats) -> Floats:
    """(rows, columns, values) of length 1, to which every layer adds the same."""
    lengths = np.sqrt(np.einsum("rclv,rclv->rcl", tokens, tokens) * tokens.shape[2])
    return np.asarray(tokens / lengths[..., None]).reshape(*tokens.shape[:2], -1)


def network(
    weights: Path, layers: tuple[int, ...], threads: int, integers: bool = False
) -> Network:
    """The network, loaded once a process."""
    with _LOADING:
        return _loaded(weights, layers, threads, integers)


_loaded = lru_cache(1)(Network)


def _bicubic(count: int) -> Floats:
    """The matrix that resizes one axis of the position embedding, as `transformers` does."""
    identity = Image.fromarray(np.eye(_TRAINED_GRID, dtype=np.float32))
    return np.asarray(identity.resize((_TRAINED_GRID, count), Image.Resampling.BICUBIC))
