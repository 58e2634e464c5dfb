"""
Choosing the rank of a tensor
=============================

Three components are planted in noise. Further ones explain almost nothing more, and the core
consistency soon collapses. The error on held-out entries is lowest at three.
"""

import matplotlib.pyplot as plt
import numpy as np

from skeeg import tensor, viz

rng = np.random.default_rng(0)
X = np.einsum("ir,jr,kr->ijk", *(rng.standard_normal((n, 3)) for n in (80, 16, 120)))
X += rng.standard_normal(X.shape)
viz.plot_rank_choice(tensor.choose_rank(X, 6, random_state=0))
viz.plot_rank_choice(tensor.choose_rank(X[:30], 5, cv=3, n_init=1, random_state=0))
plt.show()
