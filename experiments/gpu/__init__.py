"""What to run on a machine with a GPU: checks against the CPU, rates, and the default search."""

from experiments.gpu import check, rates, search

PARTS = {
    "check": check.against_the_cpu,
    "decoders": rates.decoders,
    "compare": rates.compare,
    "beam": rates.beam,
    "search": search.auto,
}
