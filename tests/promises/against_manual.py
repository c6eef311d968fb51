"""The guides of the second release's manual, followed with this version.

The tests are that release's own, and they read its pages.
"""

from importlib.util import module_from_spec, spec_from_file_location

from against_release import SECOND

_spec = spec_from_file_location("released_guides", SECOND / "source/tests/whole/test_guides.py")
_guides = module_from_spec(_spec)
_spec.loader.exec_module(_guides)
_guides.CHECKOUT = SECOND / "source"

pytestmark = _guides.pytestmark
globals().update({name: test for name, test in vars(_guides).items() if name.startswith("test_")})
