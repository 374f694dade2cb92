import pytest

from tracker.errors import TrackerError
from tracker.offline.metrics.score import score
from tracker.offline.metrics.truth import doubts, read_states, read_truth

ROWS = "0,1,0,0\n0,2,9,9\n1,1,1,0\n1,2,9,8\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("heading", ["ID", "target", "track_id", "Object ID"])
def test_identities_are_found_under_their_usual_headings(saved, heading):
    estimates = read_states(saved("t,id,x,y\n" + ROWS))
    scores = score(estimates, read_truth(saved(f"t,{heading},x,y\n{ROWS}")))
    assert (scores["mota"], scores["truth_points"]) == (100, 4)


def test_several_places_with_no_identity_are_refused(saved):
    with pytest.raises(TrackerError, match=r"a\.csv has several places at t = 0.*'id'"):
        read_truth(saved("t,which,x,y\n" + ROWS))
    assert len(read_truth(saved("t,x,y\n0,1,1\n0,1,1\n1,2,2\n"))["t"]) == 3


def test_one_id_in_two_places_is_doubted(saved):
    truth = read_truth(saved("t,id,x,y\n" + ROWS + "1,2,5,5\n"))
    assert ["two places at one time, first at t = 1" in d for d in doubts(truth, truth)] == [True]


def test_truth_in_milliseconds_is_named(saved):
    estimates = read_states(saved("t,x,y\n1700000000,1,1\n"))
    (doubt,) = doubts(estimates, read_truth(saved("t,x,y\n1700000000000,1,1\n")))
    assert "head it 't [ms]'" in doubt


def test_what_the_truth_lacks_is_said(saved):
    estimates = read_states(saved("t,id,x,y\n" + ROWS))
    column, rows = doubts(estimates, read_truth(saved("t,id,x\n0,1,0\n1,1,\n")))
    assert "no column 'y'" in column and rows.endswith("left out: 1")
