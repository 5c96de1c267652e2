"""The data plane: queues, links and the shared medium.

A policy proposes which elements send in which slots, and the data plane decides what happens. It
moves the packets, applies interference, loss and buffers, and does all the counting.

`queues`, `links` and `medium` are plain functions over a `Plane`. An agent calls them on lists
that hold its own node (see `local`). The fast engine compiles the same functions, and calls them
on arrays that hold the whole network. So they use only what numba supports, and never allocate:
whoever calls them first makes sure that there are enough free batches.
"""
