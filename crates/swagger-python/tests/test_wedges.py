import pickle

import numpy as np
import pytest

import swagger_sparse as sw

CAPTURE = sw.simulate([[-1, 2.41, 1, 2.41, 1.7]], sw.Rig((92, 88)), wedges=1, ceiling=3)


def test_a_surface_of_ones_own_wins_where_it_is_the_true_one():
    model = pickle.loads(pickle.dumps(sw.dictionary(CAPTURE, 0, surfaces=[[2.41, 0, 1.7]], ceiling=3)))
    assert model.A.shape == (len(model.y), len(model.surfaces)) and model.data.shape == model.ranges.shape
    found = sw.solve(model.A, model.y, model.occlusion, nonneg=True, max_nonzeros=1)
    assert found.support.tolist() == [len(model.surfaces) - 1]


def test_a_raised_surface_hides_only_what_its_shadow_covers():
    model = sw.dictionary(CAPTURE, 0, surfaces=[[1, 0.5, 1], [2, 1.2, 1.8], [2, 0, 0.9]], grid=False)
    assert np.argwhere(np.triu(model.occlusion.toarray())).tolist() == [[0, 1]]
    with pytest.raises(ValueError, match="the bottom of a surface is 2"):
        sw.dictionary(CAPTURE, 0, surfaces=[[1, 2, 1]])
