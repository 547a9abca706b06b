"""A study's folder, in format 1. See docs/studies.md for the layout."""

import hashlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from jaxmodal._atomic import PARTIAL_SUFFIX, atomic_write
from jaxmodal._errors import InputError, ModalWarning
from jaxmodal.study._plan import Inputs, Plan
from jaxmodal.study._settings import Settings, parse_settings
from jaxmodal.study._simulate import Chunk, Record, blank_record

FORMAT = 1
_CHUNK_NAME = re.compile(r"(\d+)_(\d+)-(\d+)\.npz")
# These may change between runs: they do not alter any realisation. Files count by their contents.
_INCIDENTAL: dict[str, Any] = {
    "realizations": True,
    "chunk_size": True,
    "structure": {"truth", "mass", "model"},
}


@dataclass(frozen=True)
class Store:
    """The manifest, the inputs and the finished chunks of one study."""

    folder: Path
    plan: Plan
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> Self:
        """A stored study, to read."""
        manifest = _read_manifest(folder)
        inputs = _read_inputs(folder, manifest)
        if inputs is None:
            raise InputError(f"{folder / 'inputs.npz'} is damaged; run the study again to mend it")
        return cls(folder, Plan(parse_settings(manifest["study"]), inputs), manifest)

    @classmethod
    @contextmanager
    def claim(cls, folder: Path, plan: Plan) -> Iterator[Self]:
        """A new or resumed study, which no other run can write to meanwhile."""
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # The system releases the lock when its process dies, so none is ever left stale.
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder} is in use: another run of a study holds its lock") from None
        with lock:
            store = cls(folder, *_reconciled(folder, plan))
            with atomic_write(folder / "inputs.npz") as file:
                np.savez(file, **store.plan.inputs._asdict())
            with atomic_write(folder / "manifest.json") as file:
                file.write(json.dumps(store.manifest, indent=2).encode() + b"\n")
            (folder / "chunks").mkdir(exist_ok=True)
            for place in (folder, folder / "chunks"):
                for leftover in place.glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
            yield store

    def chunks(self) -> list[Chunk]:
        """The chunks that have a file, in order. `read` tells whether one is whole."""
        return _chunks_in(self.folder)

    def read(self, chunk: Chunk) -> Record | None:
        """A chunk's record, or None if its file is damaged or from elsewhere."""
        record = _read_arrays(self.path(chunk))
        if record is None or str(record.pop("label", "")) != self._label(chunk):
            return None
        return record if record.keys() == blank_record(0, 0).keys() else None

    def write(self, chunk: Chunk, record: Record) -> None:
        """Store a chunk, whole or not at all."""
        arrays: dict[str, Any] = {"label": self._label(chunk), **record}
        with atomic_write(self.path(chunk)) as file:
            np.savez(file, **arrays)

    def path(self, chunk: Chunk) -> Path:
        return self.folder / "chunks" / "{:03}_{:010}-{:010}.npz".format(*chunk)

    def _label(self, chunk: Chunk) -> str:
        return "{} {} {} {}".format(self.manifest["id"], *chunk)


def _reconciled(folder: Path, plan: Plan) -> tuple[Plan, dict[str, Any]]:
    """The plan and manifest to go on with, or a refusal if the folder holds something else."""
    versions = {name: version(name) for name in ("jaxmodal", "jax", "jaxlib", "numpy", "scipy")}
    study = plan.settings.model_dump(exclude_none=True)
    if not (folder / "manifest.json").exists():
        if _chunks_in(folder) or (folder / "summary.csv").exists():
            raise InputError(f"{folder} holds results but no manifest.json; choose another folder")
        digest = plan.inputs.digest()
        name = hashlib.sha256(json.dumps([_essentials(plan.settings), digest]).encode()).hexdigest()
        first = {"format": FORMAT, "id": name[:16], "study": study, "input_sha256": digest}
        return plan, first | {"versions": [versions]}

    manifest = _read_manifest(folder)
    stored, wanted = _essentials(parse_settings(manifest["study"])), _essentials(plan.settings)
    changes = [f"{key} was {stored[key]}" for key in stored if stored[key] != wanted[key]]
    if not changes and plan.inputs.digest() != manifest["input_sha256"]:
        # Another machine's eigenvectors differ in their last digits; the stored ones are used.
        inputs = _read_inputs(folder, manifest)
        if inputs is not None and all(map(_equal_but_for_rounding, inputs, plan.inputs)):
            plan = Plan(plan.settings, inputs)
        else:
            changes = ["the data in its truth, mass or model file were different"]
    if changes:
        raise InputError(
            f"{folder} holds a different study ({'; '.join(changes)}); choose another folder"
        )
    reached = max((chunk.stop for chunk in _chunks_in(folder)), default=0)
    if plan.settings.realizations < reached:
        raise InputError(
            f"realizations is {plan.settings.realizations:,}, but {folder} already holds "
            f"{reached:,}; a study can grow but not shrink"
        )
    if versions not in manifest["versions"]:
        text = "the study began with other package versions, so last digits may differ"
        warnings.warn(text, ModalWarning, stacklevel=2)
        manifest["versions"].append(versions)
    return plan, manifest | {"study": study}


def _essentials(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(exclude=_INCIDENTAL)


def _equal_but_for_rounding(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-11 * np.abs(a).max(initial=0))


def _chunks_in(folder: Path) -> list[Chunk]:
    names = (_CHUNK_NAME.fullmatch(path.name) for path in folder.glob("chunks/*.npz"))
    return sorted(Chunk(*map(int, name.groups())) for name in names if name)


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "manifest.json"
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] == FORMAT:
            return {
                key: manifest[key] for key in ("format", "id", "study", "input_sha256", "versions")
            }
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a study's folder: it has no manifest.json") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a study's manifest") from None
    raise InputError(
        f"{path} has format {manifest['format']}, and this jaxmodal reads {FORMAT}; upgrade it"
    )


def _read_inputs(folder: Path, manifest: dict[str, Any]) -> Inputs | None:
    arrays = _read_arrays(folder / "inputs.npz")
    if arrays is None or arrays.keys() != set(Inputs._fields):
        return None
    inputs = Inputs(**arrays)
    return inputs if inputs.digest() == manifest["input_sha256"] else None


def _read_arrays(path: Path) -> dict[str, np.ndarray] | None:
    """None if the file is absent or damaged. Reading every array checks its CRC."""
    try:
        content = io.BytesIO(path.read_bytes())
    except FileNotFoundError:
        return None
    try:
        with np.load(content, allow_pickle=False) as arrays:
            return dict(arrays)
    except MemoryError:
        raise
    except Exception:  # a damaged archive can fail in many ways
        return None
