"""The paper's statistic on 10^7 bins and 15 scales, beside plain NumPy."""

import numpy as np

import mrad
from benchmarks.timing import best_seconds
from tests import naive

if __name__ == "__main__":
    y = mrad.fgn(10**7, 0.8, seed=0)
    fast = best_seconds(lambda: mrad.outlier_map(y, 0.8, 15, mean=0, std=1).statistic)
    plain = best_seconds(lambda: naive.sliding_statistic(y, 0.8, 15))
    cumsum = best_seconds(lambda: np.cumsum(y))
    print(f"{plain / fast:.1f} times as fast as a NumPy loop over scales ({fast * 1000:.0f} ms)")
    print(f"{fast / cumsum:.1f} times as long as one np.cumsum")
