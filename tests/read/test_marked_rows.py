import pytest

from tests.read.logs import events


@pytest.mark.parametrize("note", ["#", "#urgent", "% of sales"])
def test_an_unused_first_column_may_begin_like_a_comment(write, note):
    path = write(f"note,src,dst,time\n{note},a,b,1\n1st,b,c,2\n2nd,c,a,3\n")
    assert [time for *_, time in events(path)] == [1, 2, 3]


def test_a_numbered_row_can_be_commented_out(write):
    path = write("row,src,dst,time\n# checked twice\n1,a,b,1\n#2,b,c,2\n# 3,b,a,3\n4,c,a,4\n")
    assert [time for *_, time in events(path)] == [1, 4]
