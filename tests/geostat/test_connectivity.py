import numpy as np

from jaxinv._geostat.connectivity import components, connectivity


def test_cells_join_across_faces_and_not_corners():
    mask = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]], bool)
    assert components(mask).tolist() == [[1, 1, 0], [0, 1, 0], [0, 0, 2]]
    assert connectivity(mask) == (3**2 + 1) / 4**2
    assert connectivity(np.zeros((2, 2), bool)) == 0
