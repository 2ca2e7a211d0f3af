import pandas as pd
import pytest

from chipdask.cluster import connect
from chipdask.errors import InputError
from chipdask.job import checkpoints
from chipdask.job.checkpoints import checkpoint_for
from chipdask.model.settings import Settings
from chipdask.read import read_events


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("sender,receiver,time\n1,2,0\n2,1,5\n")
    return path


def test_the_key_follows_all_that_a_fit_depends_on(log, tmp_path, monkeypatch):
    def key(seed=0, blocks=None, **reading):
        events, settings = read_events(log, **reading), Settings(random_state=seed)
        return checkpoint_for(tmp_path / "saved", events, settings, None, blocks).key

    keys = [key(), key(seed=1), key(end=4)]
    assert key() == keys[0]
    keys += [key(blocks=pd.Series(groups)) for groups in ({1: "a", 2: "b"}, {2: "a", 1: "b"})]
    log.write_text(log.read_text() + "1,2,9\n")
    keys.append(key())
    monkeypatch.setattr(checkpoints, "__version__", "99")
    keys.append(key())
    assert len(set(keys)) == len(keys)
    assert not (tmp_path / "saved").exists()


def test_a_frame_cannot_be_resumed(log, tmp_path):
    with pytest.raises(InputError, match="frame"):
        checkpoint_for(tmp_path, read_events(pd.read_csv(log)), Settings())


@pytest.mark.slow
def test_a_folder_that_the_workers_do_not_share_is_refused(log):
    with connect(workers=1), pytest.raises(InputError, match="does not see the checkpoint folder"):
        checkpoint_for("memory://saved", read_events(log), Settings())
