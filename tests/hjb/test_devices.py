"""Declared models in single precision, and on a mock of a GPU."""

import re
from functools import partial

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

import epiecon
from epiecon.custom import Control, Model, State

MOCK, CPU = torch.device("meta"), torch.device("cpu")
INDEXING = re.compile(r"_?index(_put|\.Tensor)")
TINY = {"baseline": "rough", "finish": "never", "check_paths": 1, "network.width": 4}
TINY |= {"training.max_steps": 2, "training.min_points": 64, "training.points_per_weight": 1}


class Elsewhere(torch.Tensor):
    """It holds numbers, but like a GPU's tensor it mixes neither with the CPU's nor with NumPy."""

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset()}
        made = cls._make_wrapper_subclass(cls, held.shape, dtype=held.dtype, device=MOCK, **layout)
        made.held = held
        return made

    def tolist(self):
        return self.held.tolist()

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        kwargs, aten = kwargs or {}, torch.ops.aten
        # Indices may stay on the CPU.
        operands = (args[0], *args[2:]) if INDEXING.match(function.__name__) else args
        given = [t for t in tree_leaves((operands, kwargs)) if torch.is_tensor(t) and t.dim()]
        if function is not aten.copy_.default:
            assert all(isinstance(t, cls) for t in given), f"{function} mixes two devices"
        plain, named = tree_map_only(cls, lambda t: t.held, (args, kwargs))
        found = function(*plain, **named | ({"device": CPU} if "device" in named else {}))
        if kwargs.get("device") == CPU:
            return found
        if function is aten.copy_.default:
            return args[0]
        found = tree_map_only(torch.Tensor, cls, found)
        return return_and_correct_aliasing(function, args, kwargs, found)


class Transfers(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if kwargs and kwargs.get("device") == MOCK and not types:
            return Elsewhere(function(*args, **kwargs | {"device": CPU}))
        return function(*args, **kwargs or {})


def made_then_moved(make, *given, device=None, **named):
    """torch.tensor is out of a dispatch mode's sight."""
    return make(*given, **named).to(device)


class MockAccelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class MockTrainer(Trainer):
    def __init__(self, accelerator, strategy, **rest):
        assert accelerator == "cuda"
        super().__init__(accelerator=MockAccelerator(), strategy=SingleDeviceStrategy(MOCK), **rest)

    def fit(self, module):
        with Transfers():
            super().fit(module)


class Whereabouts(Callback):
    def on_train_batch_end(self, trainer, module, *_):
        self.seen = {(weight.device, weight.dtype) for weight in module.parameters()}


@pytest.mark.filterwarnings("ignore:This checkpoint is unverified")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("stochastic_ak.py:StochasticAK", {}),
        (
            "stochastic_ak.py:StochasticAK",
            {"training.optimizer": "lbfgs", "network.quadratic": True},
        ),
    ],
)
def test_a_mock_gpu_takes_the_steps_of_the_cpu(example, monkeypatch, tmp_path, name, keys):
    model, keys, watcher = example(name), TINY | keys | {"training.round_steps": 2}, Whereabouts()
    usual = epiecon.train(model, keys).solution
    monkeypatch.setattr("epiecon.hjb.training.Trainer", MockTrainer)
    monkeypatch.setattr(torch, "tensor", partial(made_then_moved, torch.tensor))
    monkeypatch.setattr("epiecon.hjb.training.require_device", lambda _: None)
    moved = epiecon.train(model, keys | {"training.device": "cuda"}, callbacks=[watcher]).solution
    assert watcher.seen == {(MOCK, torch.float64)}
    moved.save(tmp_path / "moved.ckpt")
    states = {state: ends[-1] for state, ends in usual.domain.items()}
    found = epiecon.load(tmp_path / "moved.ckpt", model=model).predict(states)
    np.testing.assert_allclose(found.value, usual.predict(states).value, rtol=1e-8)


def test_a_missing_gpu_is_named(example, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(epiecon.InputError, match="finds no GPU"):
        epiecon.train(example("ramsey.py:Ramsey"), {"training.device": "cuda"})


class Regulator(Model):
    discount = 1.0

    def states(self):
        return {"z": State(-1, 1)}

    def controls(self):
        return {"a": Control()}

    def payoff(self, x, u):
        return -(x.z**2) - u.a**2

    def drift(self, x, u):
        return {"z": u.a - x.z}

    def diffusion(self, x, u):
        return {"z": 0.1}

    def best_controls(self, x, dv, ddv):
        return {"a": dv.z / 2}


def test_single_precision_trains_and_answers_in_doubles():
    keys = {"baseline": "rough", "finish": "never", "check_paths": 1, "training.precision": 32}
    keys |= {"tolerance.value": 1e-2, "tolerance.controls": 3e-2, "network.width": 8}
    keys |= {"training.min_points": 128, "training.max_steps": 20, "training.penalty_steps": 0}
    watcher, z = Whereabouts(), np.array([-0.9, 0.2, 0.7])
    result = epiecon.train(Regulator, keys | {"training.round_steps": 20}, callbacks=[watcher])
    assert result.verified and watcher.seen == {(CPU, torch.float32)}
    found = result.solution.predict({"z": z})
    assert found.a.dtype == float
    np.testing.assert_allclose(found.a, -(13**0.5 - 3) / 2 * z, atol=3e-3)
