import numpy as np
from scipy.special import ndtr

from mushroom_plan.util.normal import upper_tail


def test_the_tail_is_scipys_to_twelve_digits_however_far_out():
    x = np.r_[np.linspace(-40, 36, 20_001), -np.inf, 0]
    np.testing.assert_allclose(upper_tail(x), ndtr(-x), rtol=2e-12)
    assert upper_tail(np.array([45, np.inf])).tolist() == [0, 0]
