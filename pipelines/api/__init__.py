"""The Python library: `run` solves a case once, a `Model` many times, and each gives a `Result`."""

from mefisto.pipelines.api.model import Model, run
from mefisto.pipelines.api.result import Result

__all__ = ["Model", "Result", "run"]
