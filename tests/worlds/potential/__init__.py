"""Simulated experiments with full potential outcomes, whose effects are real and uneven.

    world = World(seed, peers="network")  # Whatever `settings.py` lists can be fixed.
    data = world.data(world.assign(rng))
    fit = spillreg.fit(world.formula, data, **world.options)

`world.outcomes` gives the outcomes under any assignments, and `tests/truths.py` averages them.
`world.but(outcome="binary", attrition="own")` changes what is measured, and `world.disguised(data)`
hides the design.
"""

from worlds.potential.mechanisms import Assignments
from worlds.potential.world import World

__all__ = ["Assignments", "World"]
