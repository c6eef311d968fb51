"""The paper in its general form, over small fields, on the product's own scheme code.

The library is the names in `__all__`; docs/theory.md is its manual. Most of it needs the extra
`theory`. Work past a stated size limit is refused with `UsageError` before it starts.
"""

from habeas.schemes.bounds import Guarantee, ListBound, johnson, zyablov_pinsker
from habeas.theory.codes import Code, chinese_remainder, random_linear, reed_solomon
from habeas.theory.guarantees import corollary_bound, theorem_bound
from habeas.theory.lists import least_code, list_decode, list_size
from habeas.theory.protocols import Host, Outcome, advise, reconstruct, run_protocol, split

__all__ = [
    "Code",
    "Guarantee",
    "Host",
    "ListBound",
    "Outcome",
    "advise",
    "chinese_remainder",
    "corollary_bound",
    "johnson",
    "least_code",
    "list_decode",
    "list_size",
    "random_linear",
    "reconstruct",
    "reed_solomon",
    "run_protocol",
    "split",
    "theorem_bound",
    "zyablov_pinsker",
]
