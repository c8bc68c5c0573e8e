"""A plan with a place to keep its blocks."""

from dataclasses import dataclass
from functools import partial

from jaxcrs.imaging.block import Block
from jaxcrs.imaging.passes import passes_of
from jaxcrs.imaging.plan import Plan
from jaxcrs.runs.store import Store, assembled


@dataclass(frozen=True)
class Job:
    plan: Plan
    store: Store

    def compute(self, name: str, number: int) -> None:
        """Run one pass on one block and commit it, unless that has been done."""
        if not self.store.has(name, number):
            tiles = self.plan.blocking.tiles
            step = next(step for step in passes_of(self.plan) if step.name == name)
            self.store.put(
                name, number, step.compute(Block(self.plan, tiles[number], partial(assembled, self.store, tiles)))
            )
