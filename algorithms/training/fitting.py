"""The training loop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional

from algorithms.training.example import Source
from algorithms.training.unet import Weights, forward

WARM_UP_SHARE = 0.04
WEIGHT_DECAY = 0.05


@dataclass(frozen=True)
class Schedule:
    steps: int
    learning_rate: float
    batch: int = 16
    seed: int = 0


def fit(
    start: Weights,
    source: Source,
    schedule: Schedule,
    on_step: Callable[[float], None] = lambda loss: None,
) -> Weights:
    weights = {name: tensor.detach().clone().requires_grad_() for name, tensor in start.items()}
    # Muon needs fewer examples than Adam, but suits only the inner kernels.
    outer = ("down0", "logits")
    inner = {name for name in weights if name.endswith("kernel") and not name.startswith(outer)}
    optimisers = [
        torch.optim.Muon(
            [weights[name] for name in sorted(inner)],
            weight_decay=WEIGHT_DECAY,
            adjust_lr_fn="match_rms_adamw",
        ),
        torch.optim.Adam([tensor for name, tensor in weights.items() if name not in inner]),
    ]
    rng = np.random.default_rng(schedule.seed)
    half_precision = torch.cpu._is_avx512_bf16_supported()  # elsewhere it is emulated, and slower
    for step in range(schedule.steps):
        done = (step + 0.5) / schedule.steps
        rate = schedule.learning_rate * min(done / WARM_UP_SHARE, 1, 1.5 * (1 - done))
        examples = [source(rng) for _ in range(schedule.batch)]
        planes, target, weight = (
            torch.from_numpy(np.stack([getattr(e, part) for e in examples], dtype=np.float32))
            for part in ("planes", "target", "weight")
        )
        with torch.autocast("cpu", torch.bfloat16, enabled=half_precision):
            logits = forward(weights, planes.contiguous(memory_format=torch.channels_last))
        loss = functional.binary_cross_entropy_with_logits(
            logits.float().reshape(target.shape), target, weight
        )
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 0.5)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()
        on_step(loss.item())
    return {name: tensor.detach() for name, tensor in weights.items()}
