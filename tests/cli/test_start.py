"""What a command does to its own process in order to start sooner."""

import subprocess
import sys

PROGRAM = """
import sys
from chipdask.cli.cluster_options import _put_off_numpy_tools
_put_off_numpy_tools()
import numpy as np, scipy.special
assert not {"numpy.f2py", "numpy.testing"} & set(sys.modules)
from numpy import testing
testing.assert_equal(1, 1)
assert np.testing is sys.modules["numpy.testing"]
assert np.f2py.get_include() and "numpy.f2py" in sys.modules
"""


def test_numpys_tools_are_imported_when_they_are_used_and_not_with_scipy():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)
