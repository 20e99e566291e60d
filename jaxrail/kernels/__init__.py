"""This folder compiles one member's JAX program to one machine function on a CPU, or one launch on an NVIDIA GPU.

`call` is the JAX primitive. `program` lists the traced steps, and `control` turns them into LLVM code by the rules in
`views`, `primitives` and `reductions`. `cpu` and `cuda` are the two targets.
"""

from jaxrail.kernels.call import kernel, kernel_if_it_loops

__all__ = ["kernel", "kernel_if_it_loops"]
