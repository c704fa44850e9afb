import numpy as np
import patsy
import pytest

from simaccessor import design


def two_level(names):
    return dict.fromkeys(names, (-1, 1))


def test_a_fraction_from_generators():
    rows = design.fractional(two_level("abcde"), generators={"d": "a*b*c", "e": "-a*b"})
    assert len(rows) == 8
    assert rows.eval("d == a * b * c and e == -a * b").all()
    with pytest.raises(ValueError, match="same as another"):
        design.fractional(two_level("abcd"), generators={"c": "a*b", "d": "b*a"})


@pytest.mark.parametrize("names", ["ab", "abc", "abcd", "abcde", "abcdefg"])
def test_a_saturated_design_estimates_every_pair(names):
    matrix = patsy.dmatrix(f"({' + '.join(names)})**2", design.saturated(two_level(names)))
    assert np.linalg.matrix_rank(matrix) == matrix.shape[0] == matrix.shape[1]


def test_thirteen_terms_in_sixteen_scenarios():
    formula = "a + b + c + d + e + f + a:b + a:c + a:d + b:c + c:e + d:f"
    matrix = patsy.dmatrix(formula, design.optimal(two_level("abcdef"), formula))
    assert matrix.shape == (16, 13)
    # An orthogonal design, which none can beat, has 1.
    assert np.linalg.det(matrix.T @ matrix / 16) ** (1 / 13) > 0.9


@pytest.mark.parametrize("center", [0, 1, 5])
def test_centre_points(center):
    rows = design.central_composite({"a": (-1.0, 1.0), "b": (-1.0, 1.0)}, center=center)
    assert (len(rows), (rows == 0).all(axis=1).sum()) == (8 + center, center)


@pytest.mark.parametrize(("ends", "scale"), [((10, 20), 60), ((0, 10), 0.5)])
def test_a_rescaled_column_loses_its_old_range(ends, scale):
    half = design.fractional({"a": (1, 3), "b": ends, "c": (0, 1)}, generators={"c": "a*b"})
    folded = design.foldover(half.assign(b=half["b"] * scale))
    assert sorted(set(folded["b"])) == [scale * end for end in ends]
    assert set(design.coded(half[half["b"] == ends[1]])["b"]) == {1}
