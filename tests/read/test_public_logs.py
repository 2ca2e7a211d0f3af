import pytest

from chipdask import DataWarning, read_events


@pytest.mark.parametrize(
    ("name", "n_events", "n_nodes", "self_loops"),
    [
        ("logs/CollegeMsg.txt.gz", 59_835, 1_899, 0),
        ("logs/sx-mathoverflow.txt.gz", 390_441, 24_759, 116_109),
        ("logs/collegemsg.csv.gz", 59_835, 1_899, 0),
        ("logs/travian-messages.zip", 439_142, 3_090, 12_447),
        ("logs/out.opsahl-ucsocial", 59_835, 1_899, 0),
        ("logs/communication.csv", 82_876, 167, 51),
        ("logs/soc-sign-bitcoinotc.csv.gz", 35_592, 5_881, 0),
        ("logs/fb_forum_train.csv", 26_945, 863, 31),
        ("logs/lotr-with-header.csv", 2_649, 139, 0),
        ("contacts/High-School_data_2013.csv.gz", 188_508, 327, 0),
        ("contacts/tij_InVS15.dat.gz", 78_249, 217, 0),
        ("mid/MID.csv", 5_117, 147, 0),
        ("facebook-3582", 137_170, 3_582, 0),
    ],
)
def test_published_counts_with_no_options(data, name, n_events, n_nodes, self_loops):
    frame = read_events(data / name).compute()
    assert len(frame) == n_events
    assert len({*frame["sender"].unique(), *frame["receiver"].unique()}) == n_nodes
    assert frame.attrs["dropped"] == ({"self_loop": self_loops} if self_loops else {})


@pytest.mark.parametrize("name", ["High-School_data_2013.csv.gz", "tij_InVS15.dat.gz"])
def test_contacts_read_the_same_with_options(data, name):
    path = data / "contacts" / name
    chosen = read_events(path, sender=2, receiver="3", time=1).compute()
    assert chosen.equals(read_events(path).compute())


@pytest.mark.parametrize("name", ["out.opsahl-ucsocial", "soc-sign-bitcoinotc.csv.gz"])
def test_a_weight_is_not_taken_for_the_time(data, name):
    assert read_events(data / "logs" / name).description["columns"]["time"] == "column 4"


def test_a_lookup_table_beside_a_log_is_left_out_aloud(data):
    with pytest.warns(DataWarning, match="Enron_t0.csv, which has only two columns"):
        assert len(read_events(data / "enron").compute()) == 4_000
