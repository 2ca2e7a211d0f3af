"""What a fit was asked to do, checked before any work."""

from dataclasses import dataclass

from chipdask.errors import InputError, option
from chipdask.model.table import MODELS, Model
from chipdask.settings import as_seed, check_choice, check_count, check_switch

METHODS = ("robust", "paper")
SELECTIONS = ("description-length", "bethe-hessian", "eigengap", "held-out")
MATRICES = ("count", "binary")


@dataclass(frozen=True)
class Settings:
    """The model's name and the estimators' parameters, which `CHIP` documents."""

    model: str = "chip"
    n_blocks: int | str = "auto"
    method: str = "robust"
    undirected: bool = False
    selection: str = SELECTIONS[0]
    max_blocks: int | None = None
    matrix: str = "count"
    largest_component: bool = False
    counts_only: bool = False
    local_search: bool | None = None
    random_state: int = 0

    def __post_init__(self) -> None:
        check_choice("The model", self.model, MODELS)
        check_choice("The method", self.method, METHODS)
        check_choice("The selection", self.selection, SELECTIONS)
        check_choice("The matrix", self.matrix, MATRICES)
        if not (isinstance(self.n_blocks, str) and self.n_blocks == "auto"):
            check_count("The number of blocks, unless it is 'auto',", self.n_blocks)
        if self.max_blocks is not None:
            check_count("The most blocks (max_blocks)", self.max_blocks)
        object.__setattr__(self, "random_state", as_seed(self.random_state))
        for name in ("undirected", "largest_component", "counts_only", "local_search"):
            check_switch(name, getattr(self, name))
        if self.matrix == "binary" and self.method != "paper":
            raise InputError(
                f"{option('matrix')} is for {option('method', 'paper')}; the robust method picks "
                "its own."
            )
        if self.counts_only and not self.kind.fit_of_counts:
            raise InputError(f"{option('counts_only')} is for the chip model, not {self.model}.")
        if self.local_search is not None and not self.kind.merged:
            raise InputError(f"{option('local_search')} is for the bhm model, not {self.model}.")
        if self.counts_only and self.n_blocks == "auto" and self.selection == "held-out":
            raise InputError(
                f"A {option('counts_only')} fit has no likelihood to select blocks by."
            )

    @property
    def kind(self) -> Model:
        return MODELS[self.model]
