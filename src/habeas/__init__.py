"""Make a remote host prove that it still holds every byte of your files.

The Python API is the names in `__all__`. Everything else may change in any release.
"""

__version__ = "0.1.0"

__all__ = [
    "AuditResult",
    "Explanation",
    "Finding",
    "HabeasError",
    "LocationResult",
    "Progress",
    "Sampled",
    "SealResult",
    "UsageError",
    "audit",
    "explain",
    "seal",
]

# Names load on first use, so that a host never imports the owner's side and start-up stays short.
_HOMES = {
    "errors": ("HabeasError", "UsageError"),
    "owner.audit": ("audit",),
    "owner.explain": ("Explanation", "explain"),
    "owner.results": ("AuditResult", "Finding", "LocationResult", "Progress", "Sampled"),
    "owner.seal": ("SealResult", "seal"),
}

TYPE_CHECKING = False
if TYPE_CHECKING:
    from habeas.errors import HabeasError, UsageError
    from habeas.owner.audit import audit
    from habeas.owner.explain import Explanation, explain
    from habeas.owner.results import AuditResult, Finding, LocationResult, Progress, Sampled
    from habeas.owner.seal import SealResult, seal
else:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"habeas.{module}"), name)
        raise AttributeError(f"module 'habeas' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
