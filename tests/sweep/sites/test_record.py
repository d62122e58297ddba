"""What a study records of its sites."""

from data.simulate import Simulation, simulate
from sweep.record.data_info import describe, site_changes


def recorded(sites, *protocols):
    data = describe(simulate(Simulation(subjects=4, windows=3, n_chans=1, sites=sites)))
    return {"data": data, "settings": {"protocols": protocols}}


def test_sites_may_change_until_a_study_has_split_by_them():
    assert not list(site_changes(recorded(0, "loso"), recorded(2, "leave-one-site-out")))
    before = recorded(2, "loso", "leave-one-site-out")
    assert not list(site_changes(before, recorded(2)))
    (change,) = site_changes(before, recorded(3))
    assert change.endswith(", ".join(list(before["data"]["subjects"])[2:]))
