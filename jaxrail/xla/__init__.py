"""This folder holds every hint to XLA, each with its reason. They change no result.

They are for code that runs outside kernels, such as the beam's levels:

- A GPU waits for the host at each test of a `cond` or a `while_loop`. `loops` has loops that seldom ask.
- XLA recomputes cheap steps in each reader, unless they are `unfused`.
- A transposition only relabels the axes, and the next loop reads with a stride. `first_axis_last` moves the data.
- Where a method needs another form on a GPU, use `by_platform`, and test both forms with `tracing_for`.
"""
