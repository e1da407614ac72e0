"""ONNX Runtime on the CPU."""

import os
from collections.abc import Callable
from typing import Any

from swath.backends.base import Backend, Tensors
from swath.errors import BackendError, ModelError, reason
from swath.extras import require
from swath.model import Graph


def cores() -> int:
    """The cores that this process may use; SWATH_THREADS lowers it."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("SWATH_THREADS", "")
    return max(1, int(limit)) if limit.isdecimal() else allowed or 1


def session_options(threads: int) -> Any:
    options = require("onnxruntime", "Running a fitted model").SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 4  # its errors arrive as exceptions
    # Between calls the cores belong to reading and writing.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    return options


class CpuBackend(Backend):
    """Independent tiles get a core each, so each stays in one cache. Stateful ones share all."""

    name = "cpu"

    def __init__(self, graph: Graph, samples: int, tile_lines: int) -> None:
        super().__init__(graph, samples, tile_lines)
        self.concurrent = not self.section.state
        self.slots = cores() if self.concurrent else 2
        threads = 1 if self.concurrent else cores()
        options = session_options(threads)
        if (self.name, threads) not in graph.cache:
            try:
                graph.cache[self.name, threads] = require("onnxruntime", "").InferenceSession(
                    graph.onnx(), options, providers=["CPUExecutionProvider"]
                )
            except Exception as error:  # its exceptions share no other base
                raise ModelError(
                    f"{graph.name}: ONNX Runtime cannot load it ({reason(error)}). Upgrade "
                    "onnxruntime, or export the model again."
                ) from None
        self._session = graph.cache[self.name, threads]
        self._state = self.zero_state()
        self._outputs = [port.name for port in self.section.outputs]
        self._outputs += [f"{name}.next" for name in self._state]

    def _submit(self, inputs: Tensors, lines: int) -> Callable[[], Tensors]:
        try:
            values = self._session.run(self._outputs, inputs | self._state)
        except Exception as error:
            raise BackendError(
                f"{self.graph.name}: ONNX Runtime failed ({reason(error)}). If memory ran out, "
                "lower --tile-lines."
            ) from None
        outputs = dict(zip(self._outputs, values, strict=True))
        self._state = {name: outputs.pop(f"{name}.next") for name in self._state}
        return lambda: outputs

    def state(self) -> Tensors:
        return self._state

    def restore(self, state: Tensors) -> None:
        self._state = state
