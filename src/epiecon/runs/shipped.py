"""Configs and checkpoints that come with the package, found by name."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them inside the package; a checkout, at its root.
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parents[1]


def shipped_configs() -> dict[str, Path]:
    return _by_name("configs/*.yaml")


def shipped_checkpoints() -> dict[str, Path]:
    return _by_name("checkpoints/*.ckpt")


def _by_name(pattern: str) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _ROOT.glob(pattern)))
