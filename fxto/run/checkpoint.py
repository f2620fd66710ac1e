"""Checkpoints: one file per rank, so that none holds the whole design, and a seal written last.

    checkpoints/step-000120/share-0.npz, share-1.npz, …   nodal arrays, with their node numbers
    checkpoints/step-000120/seal.npz                      all the rest

A folder without its seal was interrupted. The two newest sealed ones are kept.
"""

import copy
import logging
import shutil
from pathlib import Path

import numpy as np

from fxto.design.parametrization import Variables
from fxto.errors import InputError, RunError
from fxto.loop.state import State, first_state
from fxto.problem.goals import Constraint
from fxto.run.migrations import current_checkpoint
from fxto.runtime.collective import on_each, on_root
from fxto.runtime.state import fill, to_arrays
from fxto.runtime.stored import read_stored, write_stored
from fxto.study.study import Study

log = logging.getLogger("fxto")


def save(folder: Path, study: Study, state: State) -> None:
    """Write the state as the newest checkpoint. Collective."""
    ranks, target = study.ranks, folder / "checkpoints" / f"step-{state.iteration:06d}"
    per_node, common = to_arrays(state)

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
            nodes = study.subdomain.node_id[: study.subdomain.owned_nodes]
            write(f"share-{ranks.group.rank}.npz", {"nodes": nodes, **per_node})

    def seal() -> None:
        write("seal.npz", {"shares": np.array(ranks.group.size), **common})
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
    seal, subdomain = read_stored(path / "seal.npz"), study.subdomain
    version, shares = int(seal.pop("format")), int(seal.pop("shares"))
    mine = subdomain.node_id[: subdomain.owned_nodes]
    per_node: dict[str, np.ndarray] = {}
    for number in range(shares):
        share = read_stored(path / f"share-{number}.npz")
        del share["format"]
        _, here, there = np.intersect1d(mine, share.pop("nodes"), True, return_indices=True)
        for name, values in share.items():
            per_node.setdefault(name, np.zeros(len(mine)))[here] = values[there]
    state = first_state(Variables(np.zeros(len(mine))), study.problem.optimizer.method)
    blank = copy.deepcopy(state.optimizer)
    fill(state, current_checkpoint(per_node | seal, version))
    limits = sum(isinstance(named.quantity, Constraint) for named in study.quantities)
    if (multipliers := state.optimizer.multipliers) is not None and len(multipliers) != limits:
        state.optimizer = blank  # before format 3, a limit was not yet one for each load case
    return state
