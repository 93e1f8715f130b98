"""From a record to probabilities and their scores."""

import dask
import numpy as np

import xwasp
from tests.outlook.support import rain_problem
from tests.support import assert_same, no_compute
from xwasp import Outlook

SEASON = Outlook(3, [3, 4], members=30)


def test_terciles_of_an_issue_are_shares_of_its_members():
    x, rain = rain_problem()
    outlook = x.wasp.fit(rain, SEASON).issue(x, at="2008-08")
    terciles = outlook.wasp.probabilities(SEASON.target(rain))
    autumns = rain.rolling(time=3).sum()[10::12]
    is_below = outlook.sel(lead=3) <= autumns.quantile(1 / 3, "time")
    np.testing.assert_allclose(terciles.sel(lead=3, category="below"), is_below.mean("member"))
    assert terciles.season.values.tolist() == ["SON 2008", "OND 2008"]


def test_a_lazy_hindcast_is_scored_a_block_of_members_at_a_time():
    x, rain = rain_problem()
    metrics = ["crpss", "rpss"]
    cv = xwasp.Expanding("2000", 60)
    expected = x.wasp.cross_validate(rain, SEASON, cv).wasp.skill(SEASON.target(rain), metrics)
    limit = 2**19
    with dask.config.set({"array.chunk-size": limit}), no_compute():
        hindcast = x.wasp.cross_validate(rain.chunk(), SEASON, cv)
        skill = hindcast.wasp.skill(SEASON.target(rain.chunk()), metrics)
    assert hindcast.nbytes > 3 * limit
    assert np.prod(hindcast.data.chunksize) * hindcast.dtype.itemsize <= limit
    assert_same(skill.compute(), expected)
    assert expected.rpss.sel(lead=3).mean() > 0
