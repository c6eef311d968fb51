"""Make a remote host prove that it still holds every byte of your files.

The Python API is the names in `__all__`. Everything else may change in any release.
"""

__version__ = "0.1.0"

__all__ = [
    "ArchiveResult",
    "AuditResult",
    "BookOverview",
    "Change",
    "Changes",
    "DelegateResult",
    "DiffResult",
    "EscrowResult",
    "Escrowed",
    "Explanation",
    "ExtractResult",
    "FillResult",
    "Finding",
    "ForgetResult",
    "GetResult",
    "Group",
    "HabeasError",
    "HostError",
    "Kept",
    "KeptFiles",
    "LocationResult",
    "LocationStatus",
    "LsResult",
    "Mendable",
    "Mended",
    "MintResult",
    "NotEscrowed",
    "Notice",
    "OnlyOnHosts",
    "Overview",
    "PatchResult",
    "Progress",
    "ProtectResult",
    "Protection",
    "ProverResult",
    "PublishResult",
    "Published",
    "PutResult",
    "RepairResult",
    "SalvageResult",
    "Sampled",
    "SealResult",
    "Sealed",
    "Status",
    "TapResult",
    "UndoFile",
    "UndoResult",
    "Undone",
    "UsageError",
    "archive",
    "audit",
    "delegate",
    "diff",
    "escrow",
    "explain",
    "extract",
    "fill",
    "forget",
    "get",
    "ls",
    "mint",
    "patch",
    "protect",
    "prover",
    "publish",
    "put",
    "repair",
    "salvage",
    "seal",
    "status",
    "summarize",
    "tap",
    "undo",
]

# Names load on first use, so that a host never imports the owner's side and start-up stays short.
_HOMES = {
    "errors": ("HabeasError", "HostError", "NotEscrowed", "Notice", "UsageError"),
    "owner.api.archive": ("archive",),
    "owner.api.audit": ("audit",),
    "owner.api.delegate": ("DelegateResult", "delegate"),
    "owner.api.diff": ("DiffResult", "diff"),
    "owner.api.escrow": ("EscrowResult", "escrow"),
    "owner.api.explain": ("Explanation", "explain"),
    "owner.api.extract": ("ExtractResult", "extract"),
    "owner.api.fill": ("FillResult", "fill"),
    "owner.api.forget": ("ForgetResult", "forget"),
    "owner.api.get": ("get",),
    "owner.api.ls": ("LsResult", "ls"),
    "owner.api.mint": ("MintResult", "mint"),
    "owner.api.patch": ("PatchResult", "patch"),
    "owner.api.protect": ("protect",),
    "owner.api.prover": ("ProverResult", "prover"),
    "owner.api.publish": ("PublishResult", "publish"),
    "owner.api.put": ("put",),
    "owner.api.repair": ("repair",),
    "owner.api.salvage": ("SalvageResult", "salvage"),
    "owner.api.seal": ("seal",),
    "owner.api.status": ("status",),
    "owner.reporting.statuses": ("LocationStatus", "Published", "Status"),
    "owner.api.summarize": ("Overview", "summarize"),
    "owner.summarizing.book_causes": ("BookOverview",),
    "owner.api.tap": ("TapResult", "tap"),
    "owner.api.undo": ("UndoResult", "Undone", "undo"),
    "owner.repairing.mender": ("Mended",),
    "owner.repairing.repair": ("RepairResult",),
    "owner.getting.tree_writer": ("GetResult",),
    "owner.results": (
        "AuditResult",
        "Finding",
        "LocationResult",
        "Progress",
        "Sampled",
        "Change",
        "Changes",
        "UndoFile",
        "Mendable",
        "Protection",
        "ProtectResult",
        "Sealed",
        "Kept",
        "KeptFiles",
        "Escrowed",
    ),
    "owner.archiving.archiver": ("ArchiveResult",),
    "owner.archiving.standing": ("OnlyOnHosts",),
    "owner.sealing.result": ("SealResult",),
    "owner.summarizing.groups": ("Group",),
    "owner.uploading.putting": ("PutResult",),
}

TYPE_CHECKING = False
if TYPE_CHECKING:
    from habeas.errors import HabeasError, HostError, NotEscrowed, Notice, UsageError
    from habeas.owner.api.archive import archive
    from habeas.owner.api.audit import audit
    from habeas.owner.api.delegate import DelegateResult, delegate
    from habeas.owner.api.diff import DiffResult, diff
    from habeas.owner.api.escrow import EscrowResult, escrow
    from habeas.owner.api.explain import Explanation, explain
    from habeas.owner.api.extract import ExtractResult, extract
    from habeas.owner.api.fill import FillResult, fill
    from habeas.owner.api.forget import ForgetResult, forget
    from habeas.owner.api.get import get
    from habeas.owner.api.ls import LsResult, ls
    from habeas.owner.api.mint import MintResult, mint
    from habeas.owner.api.patch import PatchResult, patch
    from habeas.owner.api.protect import protect
    from habeas.owner.api.prover import ProverResult, prover
    from habeas.owner.api.publish import PublishResult, publish
    from habeas.owner.api.put import put
    from habeas.owner.api.repair import repair
    from habeas.owner.api.salvage import SalvageResult, salvage
    from habeas.owner.api.seal import seal
    from habeas.owner.api.status import status
    from habeas.owner.api.summarize import Overview, summarize
    from habeas.owner.api.tap import TapResult, tap
    from habeas.owner.api.undo import Undone, UndoResult, undo
    from habeas.owner.archiving.archiver import ArchiveResult
    from habeas.owner.archiving.standing import OnlyOnHosts
    from habeas.owner.getting.tree_writer import GetResult
    from habeas.owner.repairing.mender import Mended
    from habeas.owner.repairing.repair import RepairResult
    from habeas.owner.reporting.statuses import LocationStatus, Published, Status
    from habeas.owner.results import (
        AuditResult,
        Change,
        Changes,
        Escrowed,
        Finding,
        Kept,
        KeptFiles,
        LocationResult,
        Mendable,
        Progress,
        Protection,
        ProtectResult,
        Sampled,
        Sealed,
        UndoFile,
    )
    from habeas.owner.sealing.result import SealResult
    from habeas.owner.summarizing.book_causes import BookOverview
    from habeas.owner.summarizing.groups import Group
    from habeas.owner.uploading.putting import PutResult
else:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"habeas.{module}"), name)
        raise AttributeError(f"module 'habeas' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
