"""What a run depends on besides its config, so that another copy is never taken for it."""

import ast
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

VERSION = version("epiecon")
_PACKAGE = Path(__file__).parents[2]


def file_digest(path: Path) -> str:
    """Of a data file, or of the files in a folder. What cannot be read is left to the run."""
    digest = hashlib.sha256()
    for file in filter(Path.is_file, sorted(path.iterdir()) if path.is_dir() else [path]):
        with suppress(OSError), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def differing_input(digests: Mapping[str, str]) -> str:
    """Why a run here would not be the one that was asked for; empty if it would be."""
    for name, digest in digests.items():
        if file_digest(Path(name)) != digest:
            state = "differs from the sweep's copy" if Path(name).exists() else "does not exist"
            return (
                f"On its worker, {name} {state}. Give every worker the same file, leave it "
                "unchanged while the sweep runs, and repeat the sweep."
            )
    return ""


def build() -> str:
    """The version, and a digest of the code: checkouts that differ may share a version."""
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION} (code {digest.hexdigest()[:8]})"


def neighbours(model_file: Path) -> list[Path]:
    """The modules in a model's folder that it imports, directly or through one another."""
    found = [model_file]
    for file in found:
        for module in _imported(file, model_file.parent):
            for candidate in (module.parent / f"{module.name}.py", module / "__init__.py"):
                if candidate not in found and candidate.is_file():
                    found.append(candidate)
    return found[1:]


def _imported(file: Path, root: Path) -> Iterator[Path]:
    """Where each name that the file imports would lie, with the packages above it."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return  # The run names the cause.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            base, names = root, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level <= len(file.parents):
            base = file.parents[node.level - 1] if node.level else root
            names = [f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            yield from (base.joinpath(*parts[: end + 1]) for end in range(len(parts)))
