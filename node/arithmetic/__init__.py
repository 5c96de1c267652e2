"""The numbers of a review, as plain functions that agents call and the fast engine compiles.

They use only what numba supports, and index sequences that may be lists or arrays. The order of
every floating-point operation is part of the result: changing it can change a digest.
"""
