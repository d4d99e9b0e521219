"""Fractional Gaussian noise, and estimating its Hurst parameter."""
