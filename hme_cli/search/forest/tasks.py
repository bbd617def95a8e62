"""The task of fitting one tree of a forest."""

from dataclasses import dataclass

from hme_cli.execution.tasks import Task, digest
from hme_cli.inference.problem import Problem
from hme_cli.inference.state import Outcome
from hme_cli.search.forest.recipes import Member


@dataclass(frozen=True)
class ForestTree(Task):
    member: Member
    work: int

    @property
    def key(self) -> str:
        return digest("member", self.member)

    @property
    def cost(self) -> int:
        return self.work

    def perform(self, problem: Problem) -> Outcome:
        from hme_cli.search.forest.member import run_member

        return run_member(problem, self.member)
