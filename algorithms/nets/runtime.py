"""Running a net on the CPU with ONNX Runtime."""

import os
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal

import numpy as np

from algorithms.volume import Floats

# ONNX Runtime reports to its maker, with a lasting device id, unless this is set before it loads.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

Role = Literal["shafts", "spines"]
ROLE_KEY = "spinestream_role"
SIZE_MULTIPLE = 16  # the nets halve the image up to four times

# For builds that ignore ORT_DISABLE_TELEMETRY, and programs that loaded ONNX Runtime before us.
onnxruntime.disable_telemetry_events()


class Net:
    def __init__(self, model: bytes, role: Role) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # the workers already fill the cores
        options.enable_cpu_mem_arena = False  # it would keep the most that it ever needed
        options.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ValueError("it is not an ONNX model") from error
        if self._session.get_modelmeta().custom_metadata_map.get(ROLE_KEY) != role:
            raise ValueError(f"it is not a spinestream model for {role}")

    def __call__(self, planes: Floats) -> Floats:
        """From neighbouring planes (c, y, x) to a map of probabilities (y, x)."""
        _, height, width = planes.shape
        padding = [(0, 0), (0, -height % SIZE_MULTIPLE), (0, -width % SIZE_MULTIPLE)]
        batch = np.pad(planes, padding, mode="edge")[None].astype(np.float32, copy=False)
        (logits,) = self._session.run(None, {"planes": batch})
        return np.asarray(0.5 + 0.5 * np.tanh(logits[0, 0, :height, :width] / 2))  # the logistic


@cache
def shipped_model(role: Role) -> bytes:
    return files(__package__).joinpath(f"{role}.onnx").read_bytes()


@lru_cache(maxsize=4)
def load_net(role: Role, model: bytes | None = None) -> Net:
    return Net(shipped_model(role) if model is None else model, role)
