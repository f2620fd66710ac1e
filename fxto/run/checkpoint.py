"""Checkpoints: one file per rank, so that none holds the whole design, and a seal written last.

    checkpoints/step-000120/share-0.npz, share-1.npz, …   nodal arrays, with their node numbers
    checkpoints/step-000120/seal.npz                      all the rest

A folder without its seal was interrupted. The two newest sealed ones are kept.
"""

import logging
import shutil
from pathlib import Path

import numpy as np

from fxto.errors import InputError, RunError
from fxto.loop.loop import State
from fxto.optim.base import Memory
from fxto.runtime.collective import on_each, on_root
from fxto.runtime.stored import read_stored, write_stored
from fxto.study.study import Study

log = logging.getLogger("fxto")


def save(folder: Path, study: Study, state: State) -> None:
    ranks, target = study.ranks, folder / "checkpoints" / f"step-{state.iteration:06d}"

    def write(name: str, arrays: dict[str, np.ndarray]) -> None:
        try:
            target.mkdir(parents=True, exist_ok=True)
            write_stored(target / name, arrays)
        except OSError as error:
            raise RunError(
                f"cannot write the checkpoint {target} ({error.strerror}); the earlier ones are "
                "intact, so mend that and continue with --resume"
            ) from None

    def write_share() -> None:
        if ranks.across.rank == 0:
            nodes = study.subdomain.node_id[: len(state.theta)]
            arrays = {"nodes": nodes, "theta": state.theta, **_tagged("local", state.memory.local)}
            write(f"share-{ranks.group.rank}.npz", arrays)

    def seal() -> None:
        shared = _tagged("shared", state.memory.shared) | _tagged("history", state.history)
        write("seal.npz", {"shares": np.array(ranks.group.size), **shared})
        kept = [path for path in _sealed(folder) if path.name <= target.name][:2]
        for path in set(target.parent.glob("step-*")) - set(kept):
            (path / "seal.npz").unlink(missing_ok=True)
            shutil.rmtree(path, ignore_errors=True)

    # A damaged checkpoint of this step may be here. Its seal must not vouch for new shares.
    on_root(ranks.world, lambda: (target / "seal.npz").unlink(missing_ok=True))
    on_each(ranks.world, write_share)
    on_root(ranks.world, seal)


def restore(folder: Path, study: Study) -> State | None:
    """The newest whole checkpoint, on any number of ranks. None if the run has done no work."""
    world, found = study.ranks.world, []
    candidates = on_root(world, lambda: _sealed(folder))
    for path in candidates:
        try:
            on_each(world, lambda path=path: found.append(_read(path, study)))  # type: ignore[misc]
        except InputError as error:
            if world.rank == 0:
                log.warning("passing over a damaged checkpoint: %s", error)
        else:
            return found[-1]
    finished = on_root(world, (folder / "summary.json").exists)
    if candidates or finished:
        raise InputError(f"{folder}: no checkpoint can be read; start again with --overwrite")
    return None


def _sealed(folder: Path) -> list[Path]:
    """Newest first."""
    return sorted((p.parent for p in folder.glob("checkpoints/step-*/seal.npz")), reverse=True)


def _read(path: Path, study: Study) -> State:
    seal, mine = (
        read_stored(path / "seal.npz"),
        study.subdomain.node_id[: study.subdomain.owned_nodes],
    )
    nodal: dict[str, np.ndarray] = {}
    for number in range(int(seal["shares"])):
        share = read_stored(path / f"share-{number}.npz")
        _, here, there = np.intersect1d(mine, share.pop("nodes"), True, return_indices=True)
        for name, values in share.items():
            nodal.setdefault(name, np.zeros(len(mine)))[here] = values[there]
    history = {name: column.tolist() for name, column in _untagged("history", seal).items()}
    memory = Memory(_untagged("local", nodal), _untagged("shared", seal))
    return State(nodal["theta"], memory, history)


def _tagged(tag: str, arrays: dict) -> dict[str, np.ndarray]:
    return {f"{tag}.{name}": np.asarray(values) for name, values in arrays.items()}


def _untagged(tag: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {k.removeprefix(f"{tag}."): v for k, v in arrays.items() if k.startswith(f"{tag}.")}
