"""Solves a symmetric tridiagonal system by cyclic reduction. SciPy can too, but is too heavy for the master."""

import numpy as np

from battery.arrays import Floats

_SOLVED_DIRECTLY = 48


def solve(diagonal: Floats, beside: Floats, right: Floats) -> Floats:
    """`beside` has one value fewer than `diagonal`, and `right` a column for each right-hand side."""
    size = len(diagonal)
    if size <= _SOLVED_DIRECTLY:
        return np.asarray(np.linalg.solve(np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1), right))
    if size % 2 == 0:  # one more equation, which is tied to no other
        return solve(np.append(diagonal, 1), np.append(beside, 0), np.vstack((right, np.zeros_like(right[:1]))))[:size]
    # Each odd unknown is eliminated, which leaves a system of the same form among the even ones.
    before, after, odd = beside[0::2], beside[1::2], diagonal[1::2]
    to_before, to_after = (before / odd)[:, None], (after / odd)[:, None]
    even, even_right = diagonal[0::2].copy(), right[0::2].copy()
    even[:-1] -= before**2 / odd
    even[1:] -= after**2 / odd
    even_right[:-1] -= to_before * right[1::2]
    even_right[1:] -= to_after * right[1::2]
    evens = solve(even, -before * after / odd, even_right)
    solution = np.empty_like(right)
    solution[0::2], solution[1::2] = evens, right[1::2] / odd[:, None] - to_before * evens[:-1] - to_after * evens[1:]
    return solution
