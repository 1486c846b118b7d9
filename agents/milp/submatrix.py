"""A smaller programme from a whole one: with some columns fixed, and with binaries for the choices that are left."""

import numpy as np
from scipy.sparse import block_array, csc_array, eye_array

from hydrogym.arrays import Floats, Ints

from ..linear.builder import Matrix


def with_others_at_zero(matrix: Matrix, kept: Ints) -> Matrix:
    """The programme in the `kept` columns alone."""
    return matrix._replace(
        gain=matrix.gain[kept],
        low=matrix.low[kept],
        high=matrix.high[kept],
        factors=matrix.factors[:, kept],
    )


def with_others_fixed(matrix: Matrix, kept: Ints, values: Floats) -> Matrix:
    """The programme in the `kept` columns, with all others fixed at a solution's values.

    Rows without a kept column are dropped. The rest give way to the solution's rounding errors, so it stays feasible.
    """
    part = with_others_at_zero(matrix, kept)
    rows = np.unique(part.factors.indices)
    row_low = matrix.row_low[rows]
    row_high = matrix.row_high[rows]

    activity = (matrix.factors @ values)[rows]
    fixed_activity = activity - (part.factors @ values[kept])[rows]
    rounding_error = activity - activity.clip(row_low, row_high)
    shift = rounding_error - fixed_activity
    return part._replace(factors=part.factors[rows], row_low=row_low + shift, row_high=row_high + shift)


def tail_sums(columns: Ints, cell: Ints, piece: Ints, column_count: int) -> csc_array:
    """A row for each cell and each cut between two of its pieces, which sums the weights above that cut.

    The first three arguments have an element for each point. A point on piece n lies above the cuts 0 to n − 1.
    """
    # These have an element for each pair of a point and a cut below it.
    point = np.arange(len(piece)).repeat(piece)
    first_pair_of_point = piece.cumsum() - piece
    cut = np.arange(len(point)) - first_pair_of_point[point]

    most_pieces = piece.max(initial=0) + 1
    cuts, row = np.unique(cell[point] * most_pieces + cut, return_inverse=True)
    return csc_array((np.ones(len(row)), (row, columns[point])), shape=(len(cuts), column_count))


def with_sum_columns(matrix: Matrix, sums: csc_array) -> Matrix:
    """The programme with a further column for each row of `sums`, which equals that sum and lies from 0 to 1."""
    count = sums.shape[0]
    if not count:
        return matrix
    zeros = np.zeros(count)
    return Matrix(
        gain=np.append(matrix.gain, zeros),
        low=np.append(matrix.low, zeros),
        high=np.append(matrix.high, np.ones(count)),
        factors=block_array([[matrix.factors, None], [sums, -eye_array(count)]], format="csc"),
        row_low=np.append(matrix.row_low, zeros),
        row_high=np.append(matrix.row_high, zeros),
    )
