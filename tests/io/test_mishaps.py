"""Seeded histories of kills, changed inputs, overwrites and failed deletes.

After every call the store is exactly what was asked for, or there was a clear error and the last
finished result is whole.
"""

import random
from contextlib import ExitStack

import pytest
import xarray as xr

from tests.support.stores import (
    KilledError,
    dying_after,
    rain,
    undeletable,
    write,
    written_blocks,
)
from xwasp._io.stores import identify, open_store

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("one_thread"),
    pytest.mark.filterwarnings("ignore:.*work folder", "ignore:Every block", "ignore:Failed to"),
]

MISHAPS = ("none", "kill", "kill", "input changes", "delete fails")
PROTECTED = ("0.0.0", "0.2.0", "0/2/0", ".zgroup", ".zmetadata", "use-old", "claim.json")
CLEAR_ERRORS = "other inputs|zarr format|changed while|could not be deleted|is protected"


class History:
    """One store, its input, and what the store must hold."""

    def __init__(self, place, source, seed):
        self.store = place / "result.zarr"
        self.options = place.options
        self.source = source
        self.random = random.Random(seed)
        self.version = -1
        self.rows = 1
        self.finished = None  # The last result that the store was seen to hold.
        self.struck = set()  # The mishaps that did happen while a result was being replaced.
        self.change_input()

    def change_input(self):
        self.version += 1
        rain(self.version).chunk(lat=1).to_zarr(self.source, mode="w", zarr_format=2)

    def step(self):
        if self.random.random() < 0.3:
            self.change_input()
        if self.random.random() < 0.2:
            self.rows = self.random.choice([1, 2])
        awaited = sorted(set(MISHAPS) - {"none", *self.struck})
        self.call(
            self.random.choice([*MISHAPS, *awaited, *awaited]),
            overwrite=self.random.random() < 0.6,
            zarr_format=self.random.choice([None, None, 2, 3]),
        )

    def call(self, mishap, **options):
        expected = rain(self.version) * 2
        result = xr.open_zarr(self.source).rain.chunk(lat=self.rows) * 2
        is_replacing = self.finished is not None
        version = self.version
        failed_deletes = []
        was_killed = False
        try:
            with ExitStack() as stack:
                if mishap == "kill":
                    stack.enter_context(dying_after(self.random.randrange(80)))
                elif mishap == "input changes":
                    stack.enter_context(written_blocks(after=1, action=self.change_input))
                elif mishap == "delete fails":
                    failed_deletes = stack.enter_context(undeletable(self.random.choice(PROTECTED)))
                write(result, self.store, **options, **self.options)
        except KilledError:
            was_killed = True
            self.check(self.finished, expected)
        except (OSError, ValueError) as error:
            assert pytest.ExceptionInfo.from_exception(error).match(CLEAR_ERRORS)
            assert mishap != "none" or not options["overwrite"]
            self.check(self.finished)
        else:
            self.check(expected)
            assert self.plain(consolidated=True).identical(self.finished.to_dataset())
        if is_replacing and (was_killed or failed_deletes or self.version != version):
            self.struck.add(mishap)

    def check(self, *allowed):
        """The store holds one of these, to xwasp and to xarray. None stands for no result."""
        storage_options = self.options.get("storage_options")
        if identify(self.store, storage_options) != "result":
            assert any(result is None for result in allowed)
            return
        self.finished = open_store(self.store, storage_options).rain.compute()
        results = [result for result in allowed if result is not None]
        assert any(self.finished.equals(result) for result in results)
        plain = self.plain(consolidated=False)
        assert plain is None or any(plain.rain.equals(result) for result in results)

    def plain(self, consolidated):
        # Zarr's connection would go by what it listed before the last write.
        options = {name: s3 | {"use_listings_cache": False} for name, s3 in self.options.items()}
        try:
            return xr.open_zarr(self.store, consolidated=consolidated, **options).compute()
        except FileNotFoundError:  # A swap is under way.
            return None


@pytest.mark.parametrize(
    ("place", "seed"),
    [*(("disk", n) for n in range(4)), *(("memory", n) for n in (4, 5)), ("s3", 6), ("s3", 7)],
    indirect=["place"],
)
def test_any_history_ends_with_the_right_store(place, seed, tmp_path):
    history = History(place, tmp_path / "input.zarr", seed)
    least_steps = 8 if place.options else 15
    for step in range(1, 60):
        history.step()
        if step >= least_steps and len(history.struck) == 3:
            break
    assert history.struck == {"kill", "input changes", "delete fails"}
    history.call("none", overwrite=True)
