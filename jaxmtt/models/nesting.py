"""Parameters that are pytrees. Each leaf becomes a parameter with a dotted name, as `net.w`.

Samplers, summaries and files then see flat names only, and `build` gets its pytree back.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax

from jaxmtt.errors import InputError
from jaxmtt.models.priors import Prior


def flat_fields(
    priors: Mapping[str, Any], build: Callable, derived: Callable | None, cut: tuple[str, ...]
) -> dict[str, Any]:
    """These fields of a `Model` in terms of dotted names, or none if no pytree holds a prior."""
    leaves = {name: _leaves(name, value) for name, value in priors.items()}
    trees: dict[str, Any] = {
        name: jax.tree.structure(value, _is_prior)
        for name, value in priors.items()
        if not _is_prior(value) and any(map(_is_prior, leaves[name].values()))
    }
    if not trees:
        return {}
    parts = {name: leaves[name] if name in trees else {name: priors[name]} for name in priors}
    flat = {leaf: value for part in parts.values() for leaf, value in part.items()}
    if len(flat) < sum(trees[name].num_leaves if name in trees else 1 for name in priors):
        raise InputError(f"two parameters have one dotted name among {', '.join(flat)}; rename one")

    def nested(params: Mapping[str, Any]) -> dict[str, Any]:
        rest = dotted(params, flat)
        whole = {name: trees[name].unflatten([rest.pop(n) for n in parts[name]]) for name in trees}
        return rest | whole

    def flat_derived(params: Mapping[str, Any]) -> dict[str, Any]:
        values = derived(nested(params))  # type: ignore[misc]
        return {leaf: x for name in values for leaf, x in _leaves(name, values[name]).items()}

    def free_leaves(name: str) -> list[str]:
        return [leaf for leaf in parts[name] if _is_prior(flat[leaf])] if name in trees else [name]

    return {
        "priors": flat,
        "build": lambda params: build(nested(params)),
        "derived": derived and flat_derived,
        "cut": tuple(leaf for name in cut for leaf in free_leaves(name)),
    }


def dotted(params: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """`params`, in which whatever is not among a model's `names` is taken apart into its leaves."""
    found: dict[str, Any] = {}
    for name, value in params.items():
        is_tree = name not in names and any(known.startswith(f"{name}.") for known in names)
        found |= _leaves(name, value) if is_tree else {name: value}
    return found


def _leaves(name: str, tree: Any) -> dict[str, Any]:
    """A slash would make a group in `posterior.nc`, and brackets index a vector in the summary."""
    found = {}
    for path, leaf in jax.tree.leaves_with_path(tree, _is_prior):
        keys = (re.sub(r"[/\[\]]", "_", jax.tree_util.keystr((key,), simple=True)) for key in path)
        found[".".join([name, *keys])] = leaf
    return found


def _is_prior(value: Any) -> bool:
    return isinstance(value, Prior)
