"""The options that a case may give to PETSc.

Many of PETSc's load code or write files: viewers, monitors, Python types, out-of-core factors. So
only these names pass, and their values are numbers or words from a list.
"""

import re
from collections.abc import Iterable, Mapping

from mefisto.interfaces.errors import BadInput, excerpt, listing, suggestion

_WORDS = {
    "ksp_type": "bcgs bcgsl bicg cg cgs chebyshev cr dgmres fcg fgmres gcr gmres groppcg lgmres "
    "minres pipecg pipecr preonly richardson symmlq tfqmr",
    "ksp_norm_type": "natural none preconditioned unpreconditioned",
    "ksp_pc_side": "left right",
    "pc_type": "asm bjacobi cholesky eisenstat fieldsplit gamg gasm hypre icc ilu jacobi lu none "
    "pbjacobi redundant sor",
    "pc_asm_type": "basic interpolate none restrict",
    "pc_factor_mat_solver_type": "cholmod mumps petsc superlu superlu_dist umfpack",
    "pc_factor_mat_ordering_type": "amd natural nd qmd rcm",
    "pc_factor_shift_type": "inblocks none nonzero positive_definite",
    "pc_fieldsplit_type": "additive multiplicative schur symmetric_multiplicative",
    "pc_fieldsplit_schur_fact_type": "diag full lower upper",
    "pc_fieldsplit_schur_precondition": "a11 self selfp",
    "pc_gamg_type": "agg classical",
    "pc_hypre_type": "boomeramg",
    "pc_hypre_boomeramg_coarsen_type": "CLJP Falgout HMIS PMIS Ruge-Stueben",
    "pc_hypre_boomeramg_interp_type": "classical direct ext+i multipass standard",
    "pc_hypre_boomeramg_relax_type_all": "Chebyshev Jacobi l1scaled-Jacobi symmetric-SOR/Jacobi",
    "pc_mg_cycle_type": "v w",
    "pc_mg_type": "additive full kaskade multiplicative",
} | dict.fromkeys(
    [
        "ksp_gmres_modifiedgramschmidt",
        "pc_fieldsplit_detect_saddle_point",
        "pc_gamg_aggressive_square_graph",
        "pc_gamg_repartition",
        "pc_sor_symmetric",
    ],
    "true false",
)
_NUMBERS = """
    ksp_bcgsl_ell ksp_gmres_restart ksp_max_it ksp_richardson_scale ksp_rtol
    pc_asm_overlap pc_factor_fill pc_factor_levels pc_factor_shift_amount pc_sor_its pc_sor_omega
    pc_gamg_agg_nsmooths pc_gamg_aggressive_coarsening pc_gamg_coarse_eq_limit
    pc_gamg_process_eq_limit pc_gamg_threshold pc_gamg_threshold_scale
    pc_hypre_boomeramg_agg_nl pc_hypre_boomeramg_max_levels pc_hypre_boomeramg_nodal_coarsen
    pc_hypre_boomeramg_P_max pc_hypre_boomeramg_strong_threshold pc_hypre_boomeramg_truncfactor
    pc_hypre_boomeramg_vec_interp_variant
    mat_mumps_cntl_1 mat_mumps_cntl_7 mat_mumps_icntl_7 mat_mumps_icntl_14 mat_mumps_icntl_23
    mat_mumps_icntl_28 mat_mumps_icntl_29 mat_mumps_icntl_35
"""
_OURS = {"ksp_rtol": "solver.tolerance", "ksp_max_it": "solver.iterations"}
_INNER = r"(?:(?:mg_levels(?:_\d+)?|mg_coarse|sub|redundant|fieldsplit_\d+)_)*"  # solvers' prefixes
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"


def parse_petsc_options(text: str) -> list[tuple[str, str]]:
    """Parse options in the form of PETSc's command line into (name, value) pairs."""
    pairs: list[tuple[str, str]] = []
    awaiting = False
    for word in text.split():
        if named := re.fullmatch(r"--?([A-Za-z].*)", word):
            pairs.append((named[1], "true"))
        elif awaiting:
            pairs[-1] = (pairs[-1][0], word)
        else:
            raise BadInput(
                f"solver.options: {excerpt(word)} follows no option. Write them as PETSc does, as "
                'in "-ksp_type gmres -pc_type hypre".'
            )
        awaiting = bool(named)
    return pairs


def validate_petsc_options(options: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Return the options by name, or raise `BadInput` for any that a case may not set."""
    passed = dict(options)
    for name, value in passed.items():
        if name in _OURS:
            raise BadInput(f"solver.options: in place of {name}, set {_OURS[name]}.")
        bare_name = re.sub(f"^{_INNER}", "", name, flags=re.ASCII)
        if bare_name in _WORDS:
            if value not in _WORDS[bare_name].split():
                raise BadInput(
                    f"solver.options: {name} cannot be {excerpt(value)} in a case. It may be: "
                    f"{listing(_WORDS[bare_name].split())}."
                )
        elif bare_name not in _NUMBERS.split():
            raise BadInput(
                f"solver.options: {excerpt(name)} is not among the options that a case may set, "
                "which load no code and write no "
                f"files.{suggestion(bare_name, list_allowed_options())} "
                "Give any other in the environment variable PETSC_OPTIONS."
            )
        elif not re.fullmatch(_NUMBER, value, re.ASCII):
            raise BadInput(f"solver.options: {name} must be a number, not {excerpt(value)}.")
    return passed


def require_nodal(options: Mapping[str, str], block: int) -> None:
    """Refuse hypre's interpolation of motions unless it takes `block` > 1 rows together.

    It would crash.
    """
    for name, value in options.items():
        nodal = name.replace("vec_interp_variant", "nodal_coarsen")
        if nodal != name and float(value) and (block == 1 or not float(options.get(nodal, 0))):
            raise BadInput(
                f"solver.options: {name} needs {nodal}, and a model whose points all have as many "
                "unknowns, two or more."
            )


def list_allowed_options() -> list[str]:
    """List the names of the options that a case may set."""
    return [*_WORDS, *_NUMBERS.split()]
