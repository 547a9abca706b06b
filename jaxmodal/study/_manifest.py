"""`manifest.json`, which says what study a folder holds, and so which runs may add to it."""

import hashlib
import json
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from jaxmodal._errors import InputError
from jaxmodal._methods.registry import REVISIONS
from jaxmodal.study._code import Code
from jaxmodal.study._parse import Entry, entries_of, parse_settings
from jaxmodal.study._plan import Plan
from jaxmodal.study._record import Chunk
from jaxmodal.study._settings import DATA_KEYS, Settings, SharedOptions
from jaxmodal.study._truths import variants_of

Manifest = dict[str, Any]
# Each format is a part of the next. Format 3 brought scores, drift coverage and populations.
FORMAT = 3
_REQUIRED = ("format", "id", "study", "input_sha256", "versions")
# These may change between runs, or count in another way: options with their method, and files by
# their contents.
_INCIDENTAL = ("realizations", "chunk_size", "figures", *SharedOptions.model_fields)


def new_manifest(plan: Plan, input_digest: str) -> Manifest:
    stated = what_runs(plan)
    name = hashlib.sha256(json.dumps([stated, input_digest]).encode()).hexdigest()[:16]
    return {
        **{"format": FORMAT, "id": name, **stated, "input_sha256": input_digest, "versions": []},
        "revisions": {x.name: [_revision(x)] for x in plan.entries},
    }


def other_revisions(manifest: Manifest, entry: Entry) -> list[int]:
    """Those of a method that have run in this study, but for today's."""
    return [x for x in manifest.get("revisions", {}).get(entry.name, [1]) if x != _revision(entry)]


def note_revisions(manifest: Manifest, plan: Plan, chunks: list[Chunk]) -> list[str]:
    """Record today's revisions. Returns a warning for each method whose chunks will differ."""
    mixed = []
    for index, entry in enumerate(plan.entries):
        own = [x for x in chunks if plan.combinations[x.combination].entry == index]
        wanted = plan.settings.realizations * sum(x.entry == index for x in plan.combinations)
        others = other_revisions(manifest, entry) if own else []
        if sum(x.stop - x.start for x in own) < wanted:
            manifest.setdefault("revisions", {})[entry.name] = [*others, _revision(entry)]
            mixed += [entry.name] * bool(others)
    return [
        f"the stored realisations of {name!r} come from another version of that method, and new "
        "ones will differ within their bands; to keep the two apart, choose another folder"
        for name in mixed
    ]


def _revision(entry: Entry) -> int:
    return 1 if "method" in entry.pieces else REVISIONS.get(entry.choices["method"], 1)


def what_runs(plan: Plan) -> Manifest:
    """The study, and the digest of each of the user's functions."""
    code = {name: {role: x.digest for role, x in own.items()} for name, own in plan.code.items()}
    digests = {"code": code, "scores": {name: x.digest for name, x in plan.scores.items()}}
    return {"study": plan.settings.as_written()} | {key: x for key, x in digests.items() if x}


def read_manifest(folder: Path) -> Manifest:
    path = folder / "manifest.json"
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] in range(1, FORMAT + 1):
            return {key: manifest[key] for key in _REQUIRED} | manifest
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a study's folder: it has no manifest.json") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not a study's manifest") from None
    raise InputError(
        f"{path} has format {manifest['format']}, and this jaxmodal reads up to {FORMAT}; "
        "upgrade it"
    )


def changes(manifest: Manifest, plan: Plan, begun: Collection[int]) -> list[str]:
    """How a plan differs from the stored study, whose `begun` combinations have chunks.

    A method without any chunk may be mended, as nothing stored depends on it.
    """
    settings = parse_settings(manifest["study"])
    stored, wanted = _essentials(settings), _essentials(plan.settings)
    if found := [f"{key} was {stored[key]}" for key in stored if stored[key] != wanted[key]]:
        return found
    # Chunks refer to structures by their order, so further ones can only follow the stored ones.
    before, after = (
        [(x.name, x.draw) if x.given.count else None for x in variants_of(y)]
        for y in (settings, plan.settings)
    )
    if before != after[: len(before)]:
        drawn = ", ".join(f"{x.count} of {x.draw}" for x in settings.structure if x.count)
        return [f"it drew {drawn or 'no population'}; a population can only grow at its end"]
    for name, code in plan.scores.items():
        found += _edits("score", code, manifest["scores"][name], manifest)
    used = {x.entry for index, x in enumerate(plan.combinations) if index in begun}
    for index, (then, now) in enumerate(zip(entries_of(settings), plan.entries, strict=True)):
        if then.penalties != now.penalties:
            found.append(f"penalty was {then.penalties} for {then.name!r}")
        elif index in used:
            found += _entry_changes(then, now, manifest, plan)
    return found


def _essentials(settings: Settings) -> dict[str, Any]:
    values = {key: value for key, value in settings if key not in _INCIDENTAL}
    tables = [
        x.model_dump(exclude={*DATA_KEYS, "draw", "count"}, exclude_none=True)
        for x in settings.structure
    ]
    return values | {
        "methods": [entry.name for entry in entries_of(settings)],
        "scores": list(settings.own_scores),
        "structure": tables if len(tables) > 1 else tables[0],
    }


def _entry_changes(then: Entry, now: Entry, manifest: Manifest, plan: Plan) -> list[str]:
    found = []
    before, after = (
        entry.choices | entry.arguments | {"frequencies": entry.gets_frequencies}
        for entry in (then, now)
    )
    for key in before | after:
        if key in then.pieces and key in now.pieces:
            digest = manifest.get("code", {}).get(then.name, {}).get(key)
            found += _edits(key, plan.code[now.name][key], digest, manifest)
        elif before.get(key) != after.get(key):
            found.append(f"{key} was {before.get(key, 'not set')} for {then.name!r}")
    return found


def _edits(role: str, code: Code, stored: str | None, manifest: Manifest) -> list[str]:
    text = f"the code of {role} {code.name!r} was edited, or a function or value that it uses was"
    python = manifest["versions"][0].get("python", "").rpartition(".")[0]
    if python != "{}.{}".format(*sys.version_info):
        text += f", or it needs Python {python}, which took its digest"
    return [] if code.digest == stored else [text]
