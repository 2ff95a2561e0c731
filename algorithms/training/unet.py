"""The small U-Net behind every net, and its passage to and from ONNX."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import onnx
import torch
from onnx import helper, numpy_helper
from torch.nn import functional

from algorithms.nets.runtime import ROLE_KEY, Role

LEVELS = 4
Value = TypeVar("Value")
Weights = dict[str, Any]  # tensors: NAME.kernel is (out, in * k * k), NAME.bias is (out,)


def _wire(
    planes: Value,
    convolve: Callable[[str, Value], Value],
    enlarge_and_add: Callable[[Value, Value], Value],
) -> Value:
    """The one description of the net: PyTorch runs it, and the ONNX writer records it."""
    value = convolve("down0", planes)
    levels = [value]
    for level in range(1, LEVELS):
        value = convolve(f"mix{level}", convolve(f"down{level}", value))
        levels.append(value)
    value = convolve("middle", value)
    for level in reversed(range(LEVELS - 1)):
        merged = enlarge_and_add(convolve(f"narrow{level}", value), levels[level])
        value = convolve(f"up{level}", merged)
    return convolve("logits", value)


def _form(name: str) -> tuple[int, int, bool]:
    """A layer's kernel size, its stride, and whether a ReLU follows."""
    pointwise = name.startswith(("narrow", "logits"))
    halves = name.startswith("down") and name != "down0"
    return (1 if pointwise else 3), (2 if halves else 1), not pointwise


def new_weights(planes: int, widths: tuple[int, int, int, int], seed: int) -> Weights:
    sizes = {"down0": (planes, widths[0]), "middle": (widths[-1],) * 2, "logits": (widths[0], 1)}
    for level, (upper, lower) in enumerate(pairwise(widths)):
        sizes[f"down{level + 1}"], sizes[f"mix{level + 1}"] = (upper, lower), (lower, lower)
        sizes[f"narrow{level}"], sizes[f"up{level}"] = (lower, upper), (upper, upper)
    generator = torch.Generator().manual_seed(seed)
    weights = {}
    for name, (inputs, outputs) in sizes.items():
        size, _, rectified = _form(name)
        fan_in = inputs * size**2
        spread = ((2 if rectified else 0.5) / fan_in) ** 0.5
        weights[f"{name}.kernel"] = spread * torch.randn(outputs, fan_in, generator=generator)
        weights[f"{name}.bias"] = torch.zeros(outputs)
    weights["logits.bias"] -= 4  # nearly every pixel is background
    return weights


def padded(weights: Weights, like: Weights) -> Weights:
    """The same net at the widths of a larger one, with idle channels."""
    wider = {name: torch.zeros_like(tensor) for name, tensor in like.items()}
    for name, tensor in weights.items():
        wider[name][tuple(map(slice, tensor.shape))] = tensor
    return wider


def forward(weights: Weights, planes: Any) -> Any:
    def convolve(name: str, value: Any) -> Any:
        size, stride, rectified = _form(name)
        kernel = weights[f"{name}.kernel"].unflatten(1, (-1, size, size))
        value = functional.conv2d(value, kernel, weights[f"{name}.bias"], stride, (size - 1) // 2)
        return functional.relu(value) if rectified else value

    return _wire(
        planes, convolve, lambda lower, upper: functional.interpolate(lower, scale_factor=2) + upper
    )


def to_onnx(weights: Weights, role: Role) -> bytes:
    nodes: list[Any] = []
    constants = [helper.make_tensor("twice", onnx.TensorProto.FLOAT, [4], [1, 1, 2, 2])]

    def node(operator: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(operator, inputs, [f"v{len(nodes)}"], **attributes))
        return f"v{len(nodes) - 1}"

    def convolve(name: str, value: str) -> str:
        size, stride, rectified = _form(name)
        kernel = weights[f"{name}.kernel"].unflatten(1, (-1, size, size))
        names = f"{name}.kernel", f"{name}.bias"
        for tensor, label in zip((kernel, weights[names[1]]), names, strict=True):
            constants.append(numpy_helper.from_array(tensor.detach().numpy(), label))
        value = node("Conv", value, *names, pads=[(size - 1) // 2] * 4, strides=[stride] * 2)
        return node("Relu", value) if rectified else value

    def enlarge_and_add(lower: str, upper: str) -> str:
        nearest = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        return node("Add", node("Resize", lower, "", "twice", **nearest), upper)

    def image(name: str, planes: int) -> Any:
        return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["n", planes, "y", "x"])

    output, planes = _wire("planes", convolve, enlarge_and_add), constants[1].dims[1]
    graph = helper.make_graph(nodes, role, [image("planes", planes)], [image(output, 1)], constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, {ROLE_KEY: role})
    return bytes(model.SerializeToString())


def from_onnx(model: bytes) -> Weights:
    weights = {}
    for constant in onnx.load_from_string(model).graph.initializer:
        tensor = torch.tensor(numpy_helper.to_array(constant))
        if constant.name != "twice":
            weights[constant.name] = tensor.flatten(1) if tensor.ndim > 1 else tensor
    return weights
