import numpy as np
import pytest

from stream_pricer.events.doubles import Doubles


@pytest.mark.parametrize("width", [1, 15, 16])
@pytest.mark.parametrize("rows", [1, 15, 16, 2**16 - 1, 2**16])
@pytest.mark.parametrize("as_tuples", [False, True])
def test_every_bit_survives_on_both_sides_of_each_header_size(width, rows, as_tuples):
    values = np.random.default_rng(0).standard_normal((rows + 2, width))
    values[-2:, 0] = np.nan, -0.0
    doubles = Doubles(width)
    for part in (values[:rows], values[rows:]):
        doubles.add(list(map(tuple, part.tolist())) if as_tuples else part.ravel().tolist())
    assert doubles.array(rows + 2).tobytes() == values.tobytes()
