"""A program cut between its large loops, so that several cores can compile it.

XLA compiles one program almost wholly on one core. The stages run in turn, called from the host.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
from jax.extend.core import Var, jaxprs_in_params

# A loop or a call of so many equations takes about a second to compile.
_LARGE = 800


class Staged(NamedTuple):
    """Compiled stages. Each `reads` from the inputs and the earlier outputs, laid end to end."""

    programs: list[Any]
    reads: list[list[int]]
    tree: Any

    def __call__(self, *inputs: Any) -> Any:
        values = jax.tree.leaves(inputs)
        for program, reads in zip(self.programs, self.reads, strict=True):
            values += (outputs := program(*(values[index] for index in reads)))
        return self.tree.unflatten(outputs)


def staged(jit: Callable[[Any], Any], function: Any, inputs: tuple[Any, ...], name: str) -> Staged:
    """`jit(function)`, compiled for `inputs` under this `name`."""
    leaves, structure = jax.tree.flatten(inputs)
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, tree = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        trees.append(tree)
        return outputs

    flat.__name__ = name
    traced = jit(flat).trace(*leaves)
    whole = traced.jaxpr
    if len(stages := list(_stages(whole.jaxpr))[::-1]) == 1:
        return Staged([traced.lower().compile()], [list(range(len(leaves)))], trees[0])

    def lowered(stage: Any) -> Any:
        def call(*values: Any) -> list[Any]:
            return jax.core.eval_jaxpr(stage, whole.consts, *values)

        call.__name__ = name
        return jit(call).lower(*(variable.aval for variable in stage.invars))

    with ThreadPoolExecutor() as pool:
        order = sorted(stages, key=lambda stage: -sum(map(_size, stage.eqns)))
        compiling = {id(stage): pool.submit(lowered(stage).compile) for stage in order}
    known = itertools.chain(whole.jaxpr.invars, *(stage.outvars for stage in stages[:-1]))
    slots = {variable: slot for slot, variable in enumerate(known)}
    reads = [[slots[variable] for variable in stage.invars] for stage in stages]
    return Staged([compiling[id(stage)].result() for stage in stages], reads, trees[0])


def _stages(jaxpr: Any) -> Iterator[Any]:
    """From the last to the first, with one large equation each and none that is not needed."""
    large = [i for i, equation in enumerate(jaxpr.eqns) if _size(equation) >= _LARGE]
    if len(large) < 2 or jaxpr.effects:
        yield jaxpr
        return
    edges = [0, *(i + 1 for i in large[:-1]), len(jaxpr.eqns)]
    needed: dict[Any, None] = {}
    for begin, end in reversed(list(itertools.pairwise(edges))):
        made = [x for equation in jaxpr.eqns[begin:end] for x in equation.outvars]
        outputs = jaxpr.outvars if end == edges[-1] else [x for x in made if x in needed]
        live, kept = _variables(outputs), []
        for equation in reversed(jaxpr.eqns[begin:end]):
            if not live.keys().isdisjoint(equation.outvars):
                kept.append(equation)
                live |= _variables(equation.invars)
        at_hand = {*made, *jaxpr.constvars}
        inputs = [x for x in live if x not in at_hand]
        needed |= _variables(inputs)
        yield jaxpr.replace(invars=inputs, outvars=outputs, eqns=kept[::-1])


def _variables(atoms: Any) -> dict[Any, None]:
    """An ordered set, since the compile cache must see the same program each time."""
    return dict.fromkeys(atom for atom in atoms if isinstance(atom, Var))


def _size(equation: Any) -> int:
    return 1 + sum(_size(x) for inner in jaxprs_in_params(equation.params) for x in inner.eqns)
