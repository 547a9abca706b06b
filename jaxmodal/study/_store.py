"""A study's folder. See docs/studies.md for the layout."""

import hashlib
import io
import json
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from jaxmodal._atomic import PARTIAL_FILES, atomic_write, check_writable
from jaxmodal._errors import InputError, ModalWarning
from jaxmodal.study._manifest import (
    Manifest,
    changes,
    new_manifest,
    note_revisions,
    read_manifest,
    what_runs,
)
from jaxmodal.study._parse import parse_settings
from jaxmodal.study._plan import Plan
from jaxmodal.study._record import AXES, NAMES, SINCE_FORMAT_3, Chunk, Record, blank_record
from jaxmodal.study._truths import Arrays, Truth, Variant, as_truth, variants_of
from jaxmodal.study._workers import Environment, differences, environment

_CHUNK_NAME = re.compile(r"(\d+)_(\d+)-(\d+)\.npz")
_COMPUTED = re.compile(r"(\d+\.)?(truth|model(_\d+)?|(assumed_)?centres)")


@dataclass(frozen=True)
class Store:
    """The manifest, the inputs and the finished chunks of one study."""

    folder: Path
    plan: Plan
    manifest: Manifest

    @classmethod
    def open(cls, folder: Path) -> Self:
        """A stored study, to read. None of its code is loaded."""
        manifest = read_manifest(folder)
        inputs = _read_inputs(folder, manifest)
        if inputs is None:
            raise InputError(f"{folder / 'inputs.npz'} is damaged; run the study again to mend it")
        settings = parse_settings(manifest["study"])
        return cls(folder, Plan(settings, _as_truths(inputs, variants_of(settings))), manifest)

    @classmethod
    @contextmanager
    def claim(cls, folder: Path, plan: Plan) -> Iterator[Self]:
        """A new or resumed study, which no other run can write to meanwhile."""
        figures = (f"by_{x}.{y}" for x in ("mode", *AXES[1:]) for y in plan.settings.figure_formats)
        reports = ["summary.csv", "comparison.csv", *figures]
        _check_is_ours(folder, reports)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            # The system releases the lock when its process dies, so none is ever left stale.
            lock = FileLock(folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"{folder} is in use: another run of a study holds its lock") from None
        with lock:
            store = cls(folder, *_reconciled(folder, plan))
            inputs: dict[str, Any] = _as_inputs(store.plan.truths)
            for name in reports:
                if (folder / name).exists():
                    check_writable(folder / name)
            # In this order, a run that is killed leaves no inputs that its manifest does not know.
            if not _read_inputs(folder, store.manifest) and (folder / "inputs.npz").exists():
                check_writable(folder / "inputs.npz")
                (folder / "inputs.npz").unlink()
            store._write_manifest()
            with atomic_write(folder / "inputs.npz") as file:
                np.savez(file, **inputs)
            (folder / "chunks").mkdir(exist_ok=True)
            for place in (folder, folder / "chunks"):
                for leftover in place.glob(PARTIAL_FILES):
                    leftover.unlink()
            yield store

    def chunks(self) -> list[Chunk]:
        """The chunks that have a file, in order. `read` tells whether one is whole."""
        return chunks_in(self.folder)

    def read(self, chunk: Chunk) -> Record | None:
        """A chunk's record, or None if its file is damaged or from elsewhere."""
        record = _read_arrays(self.path(chunk))
        if record is None or str(record.pop("label", "")) != self._label(chunk):
            return None
        blank = blank_record(chunk.stop - chunk.start, self.plan.settings.modes)
        record |= {name: blank[name] for name in self._not_kept}
        return record if record.keys() - {NAMES} == blank.keys() else None

    def write(self, chunk: Chunk, record: Record) -> None:
        """Store a chunk, whole or not at all."""
        arrays: dict[str, Any] = {x: y for x, y in record.items() if x not in self._not_kept}
        with atomic_write(self.path(chunk)) as file:
            np.savez(file, label=self._label(chunk), **arrays)

    def note_worker(self, worker: Environment) -> str | None:
        """Record what computed a chunk. Returns a warning if that is new, and unlike the rest."""
        known = self.manifest.setdefault("workers", [])
        if worker in known:
            return None
        unlike = differences(environment(), worker) or differences([*known, worker][0], worker)
        known.append(worker)
        self._write_manifest()
        return f"a worker has {'; '.join(unlike)}, so last digits may differ" if unlike else None

    def path(self, chunk: Chunk) -> Path:
        return self.folder / "chunks" / "{:03}_{:010}-{:010}.npz".format(*chunk)

    @property
    def _not_kept(self) -> tuple[str, ...]:
        """A folder stays in its format, so that no score is of its later realisations alone."""
        return SINCE_FORMAT_3 if self.manifest["format"] < 3 else ()

    def _label(self, chunk: Chunk) -> str:
        return "{} {} {} {}".format(self.manifest["id"], *chunk)

    def _write_manifest(self) -> None:
        with atomic_write(self.folder / "manifest.json") as file:
            file.write(json.dumps(self.manifest, indent=2).encode() + b"\n")


def chunks_in(folder: Path) -> list[Chunk]:
    """The chunks that have a file in a study's folder, in order."""
    names = (_CHUNK_NAME.fullmatch(path.name) for path in folder.glob("chunks/*.npz"))
    return sorted(Chunk(*map(int, name.groups())) for name in names if name)


def _check_is_ours(folder: Path, reports: list[str]) -> None:
    """Refuse a folder where a study would write over what no study wrote."""
    names = ("inputs.npz", "study.log", "chunks", *reports)
    found = [name for name in names if os.path.lexists(folder / name)]
    if (folder / ".lock").is_file() and (folder / ".lock").stat().st_size:
        found.append(".lock")
    # Asked last, since a run that begins meanwhile writes its manifest first.
    if (folder / "manifest.json").exists():
        is_whole = _read_arrays(folder / "inputs.npz") is not None
        if not _read_inputs(folder, read_manifest(folder)) and is_whole:
            raise InputError(
                f"{folder / 'inputs.npz'} is not the one that this study stored, and would be "
                "written over; move it, or choose another folder"
            )
    elif found:
        raise InputError(
            f"{folder} holds {', '.join(found)} but no manifest.json, so a study would write over "
            "files that are not its own; choose another folder"
        )


def _reconciled(folder: Path, plan: Plan) -> tuple[Plan, Manifest]:
    """The plan and manifest to go on with, or a refusal if the folder holds something else."""
    chunks, here = chunks_in(folder), environment()
    holds_results = bool(chunks) or (folder / "summary.csv").exists()
    if not holds_results:
        return plan, new_manifest(plan, _digest(_as_inputs(plan.truths))) | {"versions": [here]}

    manifest = read_manifest(folder)
    found = changes(manifest, plan, {chunk.combination for chunk in chunks})
    known = len(variants_of(parse_settings(manifest["study"])))  # a population may have grown
    inputs = _as_inputs(plan.truths[:known])
    if not found and _digest(inputs) != manifest["input_sha256"]:
        # Another machine's eigenvectors differ in their last digits; the stored ones are used.
        stored = _read_inputs(folder, manifest)
        if stored is not None and _equal_but_for_rounding(stored, inputs):
            truths = _as_truths(stored, plan.variants[:known])
            plan = replace(plan, truths=truths + plan.truths[known:])
        else:
            found = ["the data of its truth, mass, model or sensors were different"]
            found += ["a draw must take all its chance from rng"] * plan.has_population
    if found:
        raise InputError(
            f"{folder} holds a different study ({'; '.join(found)}); choose another folder"
        )
    reached = max((chunk.stop for chunk in chunks), default=0)
    if plan.settings.realizations < reached:
        raise InputError(
            f"realizations is {plan.settings.realizations:,}, but {folder} already holds "
            f"{reached:,}; a study can grow but not shrink"
        )
    for text in note_revisions(manifest, plan, chunks):
        warnings.warn(text, ModalWarning, stacklevel=2)
    if here not in manifest["versions"]:
        if unlike := differences(here, manifest["versions"][0]):
            text = (
                f"the study began with other package versions or on another platform "
                f"({'; '.join(unlike)}), so last digits may differ"
            )
            warnings.warn(text, ModalWarning, stacklevel=2)
        manifest["versions"].append(here)
    return plan, manifest | what_runs(plan) | {"input_sha256": _digest(_as_inputs(plan.truths))}


def _as_inputs(truths: list[Truth]) -> Arrays:
    """All arrays under one name each. Those of the second truth begin with "1.", and so on."""
    return {
        f"{index}.{name}" if index else name: array
        for index, truth in enumerate(truths)
        for name, array in truth.arrays.items()
    }


def _as_truths(inputs: Arrays, variants: list[Variant]) -> list[Truth]:
    arrays: list[Arrays] = [{} for _ in variants]
    for key, array in inputs.items():
        index, _, name = key.rpartition(".")
        arrays[int(index or 0)][name] = array
    return list(map(as_truth, variants, arrays))


def _data_of(inputs: Arrays) -> Arrays:
    """Without the flag that older studies lack, so that they can still be resumed."""
    return {name: x for name, x in inputs.items() if not name.endswith("mass_is_default")}


def _digest(inputs: Arrays) -> str:
    digest = hashlib.sha256()
    for array in _data_of(inputs).values():
        digest.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
    return digest.hexdigest()


def _equal_but_for_rounding(first: Arrays, second: Arrays) -> bool:
    def is_close(name: str) -> bool:
        a, b = first[name], second[name]
        # Only what may be computed is judged by its largest value: a penalty spring would hide all.
        slack = 1e-8 * np.abs(a).max(initial=0) if _COMPUTED.fullmatch(name) else 0
        rounding = 1e-8 if name.endswith(("frequencies", "gauge")) else 1e-11
        return a.shape == b.shape and np.allclose(a, b, rounding, slack, equal_nan=True)

    names = list(_data_of(first))
    return names == list(_data_of(second)) and all(map(is_close, names))


def _read_inputs(folder: Path, manifest: Manifest) -> Arrays | None:
    inputs = _read_arrays(folder / "inputs.npz")
    is_whole = inputs is not None and all(x.dtype.kind in "iuf" for x in inputs.values())
    return inputs if inputs and is_whole and _digest(inputs) == manifest["input_sha256"] else None


def _read_arrays(path: Path) -> Arrays | None:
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
