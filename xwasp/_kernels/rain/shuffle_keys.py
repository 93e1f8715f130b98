"""Random streams for the cases of a hindcast, and keys that put an ensemble in a given order."""

import numpy as np

from xwasp._kernels.common.random_streams import substream, uniform
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

_TIE_STREAM = -3  # The key of the draws that break ties.


@kernel
def case_seeds(cell_seeds: Array, leads: Array, starts: Array) -> Array:
    """A seed for each (cell, lead, start), from whole numbers that name the leads and starts."""
    out = np.empty((cell_seeds.size, leads.size, starts.size), np.uint64)
    for cell in range(cell_seeds.size):
        for lead in range(leads.size):
            seed = substream(cell_seeds[cell], leads[lead])
            for start in range(starts.size):
                out[cell, lead, start] = substream(seed, starts[start])
    return out


@kernel
def member_draws(seeds: Array, members: Array) -> Array:
    """A uniform draw for each (case, member), from whole numbers that name the members."""
    out = np.empty((seeds.size, members.size))
    for case in range(seeds.size):
        for member in range(members.size):
            out[case, member] = uniform(seeds[case], members[member])
    return out


@kernel
def order_keys(templates: Array, values: Array, seeds: Array) -> Array:
    """Keys (case, member) that rank as the templates do, with ties broken at random.

    A missing template takes the value of another at random. A missing member ranks last, where
    sorting the values puts it, so that it stays missing.
    """
    cases, members = templates.shape
    keys = np.empty((cases, members))
    present = np.zeros(members)
    for case in range(cases):
        seed = substream(seeds[case], _TIE_STREAM)
        count = 0
        present[0] = 0.0  # With no template at all, every member ties.
        for member in range(members):
            if not np.isnan(templates[case, member]):
                present[count] = templates[case, member]
                count += 1
        for member in range(members):
            template = templates[case, member]
            if np.isnan(template):
                template = present[int(count * uniform(seed, members + member))]
            draw = uniform(seed, member)
            if np.isnan(values[case, member]):
                keys[case, member] = np.inf
            elif template > 0:
                keys[case, member] = template * (1 + 1e-9 * draw)
            else:
                keys[case, member] = -draw
    return keys
