"""The sampling plans of a policy's bound."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from riskgap.bounds.plans._plans import IndependentDraws, SamplingPlan, Schedule
from riskgap.bounds.plans._samples import Replication, Rows
from riskgap.bounds.plans._workers import Workers
from riskgap.gap import GapEstimator
from riskgap.gap.multistage import PolicyGap
from riskgap.sampling import Streams


@dataclass(frozen=True)
class PathsAndTrees(SamplingPlan):
    """Draws each replication's paths by the plan `paths`, and gives it a tree of its own.

    The tree that completes a first-stage decision, the fresh paths, and each replication's paths
    and tree all come from different streams. The true tree is solved only once.
    """

    paths: IndependentDraws
    verbose: bool

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        assert isinstance(estimator, PolicyGap)
        policy_gap = estimator.completed(streams.seed("candidate"))
        schedule = self.paths.prepare(policy_gap, streams, workers)
        if not policy_gap.samples_trees():
            policy_gap.random_state = streams.seed("run")
            policy_gap.share_optimum(self.verbose)
            return schedule

        replications = []
        for replication in schedule.replications:
            on_own_tree = copy.copy(policy_gap)
            on_own_tree.random_state = streams.seed("run")
            replications.append(Replication(on_own_tree, replication.sample))
        return replace(schedule, replications=replications)


class AllPaths(SamplingPlan):
    """One replication that holds every path with its probability."""

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        estimator.fit(None)
        paths, probabilities = estimator.problem.support()
        replication = Replication(estimator, Rows(paths, weights=probabilities))
        notes = tuple(estimator.problem.law().notes("iid"))
        return Schedule(estimator, [replication], fresh_losses=np.empty(0), notes=notes)
