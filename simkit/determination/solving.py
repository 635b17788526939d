"""Running a least-squares solver on jobs, many in lockstep."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from simkit.core.errors import InputError
from simkit.determination.builder import Job
from simkit.determination.orbit_model import evaluate_together
from simkit.estimation.least_squares.drivers import catching, run_together
from simkit.estimation.problem import Evaluation, Options, Problem, Request, Solution, Steps

Solver = Callable[[Problem, Options], Steps]

# Steps for finite differences, by unit; a parameter's own size counts too.
_DIFFERENCE_STEPS = {"m": 1.0, "m/s": 1e-3, "m/s2": 1e-9, "m/s3": 1e-14, "s": 1e-3, "Hz": 1.0, "": 1e-8}


def _with_difference_steps(job: Job) -> Problem:
    steps = [
        max(_DIFFERENCE_STEPS.get(p.unit, 1e-9), abs(p.value) * (1e-3 if p.unit in ("", "kg") else 1e-8))
        for p in job.model.solved
    ]
    return dataclasses.replace(job.problem, difference_steps=np.array(steps))


def solve_jobs(solver: Solver, jobs: Sequence[Job], options: Options) -> list[Solution | InputError]:
    problems = [
        _with_difference_steps(job) if options.jacobian == "differences" else job.problem for job in jobs
    ]

    def evaluate(indices: list[int], requests: list[Request]) -> list[Evaluation]:
        return evaluate_together(
            [jobs[k].model for k in indices], [jobs[k].observed for k in indices], requests
        )

    return run_together([catching(solver(problem, options)) for problem in problems], evaluate)
