"""The passes that training takes, and the batches that it takes them in."""

from cobre._algorithms.sharing_out import points_a_task
from cobre._algorithms.stopping import check_rules
from cobre._case.model import Run
from cobre._errors import CaseError
from cobre._limits import DRAWS
from cobre._model.convexity import Sharing
from cobre._model.graph import Model
from cobre._model.sampling import Sampler, Scheme
from cobre._model.tree import Tree
from cobre._policy.certificate import UNSEEN_ON_ONE_PATH, UNSEEN_WEIGHT
from cobre._policy.unfinished import Unfinished

_TRAINING_STREAM = 1
_PASSES_IN_ONE_BATCH = 4
_SMALLEST_BATCH = 2
_BATCH_SHARE, _LARGEST_BATCH_SHARE = 16, 4
_TASKS_A_PASS = 2
"""A large LP's openings are shared out, so a pass makes several tasks. Small LPs put several passes in one."""
_BATCH_BYTES = 128 * 2**20


class Schedule:
    """The passes that training takes: the whole `tree`, or else `passes` paths from `sampler`.

    Making one checks the settings, before anything is solved or written.
    """

    def __init__(self, model: Model, run: Run, scheme: Scheme, sharing: Sharing) -> None:
        self.run, self.tree, self.notes = run, None, []
        every = run.forward_passes == "all"
        if every and scheme.fresh:
            raise CaseError(
                'run.training: forward_passes = "all" cannot list fresh draws; train in_sample, or give a number'
            )
        if every and model.endless and not scheme.series:
            raise CaseError('run.forward_passes: "all" cannot list the paths of an endless horizon; give a number')
        if sharing is Sharing.NEVER:
            unused = "" if scheme.in_sample else ", and [run.training] was not used"
            self.notes.append(
                f"truncated or negative inflows make cuts hold for one history only, "
                f"so each pass walked the whole tree{unused}"
            )
        if sharing is Sharing.NEVER or (scheme.in_sample and not model.endless and (every or model.path_count == 1)):
            self.tree = Tree(model, 'run.forward_passes = "all"')
            self.passes = model.path_count
        else:
            self.passes = len(scheme.series.labels) if every and scheme.series else int(run.forward_passes)
            self.passes = 1 if scheme.in_sample and model.certain else self.passes
        DRAWS.check(
            self.passes * model.steps_until(UNSEEN_WEIGHT) * model.nodes[0].noise.shape[1], "run.forward_passes"
        )
        check_rules(run, self.tree is not None, model.risk_averse)
        self.sampler = Sampler(model, scheme, (run.seed, _TRAINING_STREAM, run.training.seed or 0))

    def beginning(self) -> Unfinished:
        """An iteration that has done nothing yet."""
        return Unfinished(passes=0 if self.tree else self.passes)

    def takes_up(self, begun: Unfinished) -> bool:
        """Whether an iteration can go on from there. One that was to take other passes must start again."""
        return begun.passes == self.beginning().passes

    def steps(self, iteration: int) -> int:
        """The length of an iteration's paths. Most are short, and a few reach the states that only many rounds do.

        The rest of an endless horizon counts for 1/2, then 1/4, 1/2, 1/16, 1/2, 1/4, 1/2, 1/256, and so on, down
        to what a simulation leaves out.
        """
        halvings = iteration & -iteration  # the largest power of 2 that divides it
        model = self.sampler.model
        least = UNSEEN_ON_ONE_PATH if model.certain else UNSEEN_WEIGHT
        return model.steps_until(max(0.5 ** min(halvings, 64), least))

    def batch(self, iteration: int, passes_done: int, paths_drawn: int) -> int:
        """How many of an iteration's passes to take next. Each batch uses the cuts of those before it.

        Passes under the same poor cuts all empty the same reservoirs, and teach little more than a few of them. So a
        batch is a sixteenth of all the passes so far, or up to a quarter if `parallel_tasks` needs that many. Its
        trial points must fit in memory.
        """
        model, left = self.sampler.model, self.passes - passes_done
        if self.passes <= _PASSES_IN_ONE_BATCH:
            return left
        bytes_a_pass = 8 * self.steps(iteration) * (len(model.initial_state) + len(model.initial_memory) + 1)
        tasks, per_task = self.run.parallel_tasks, points_a_task(model)
        to_fill_the_tasks = tasks * per_task if per_task > 1 else tasks // _TASKS_A_PASS
        for_the_cores = min(to_fill_the_tasks, paths_drawn // _LARGEST_BATCH_SHARE)
        grown = min(max(paths_drawn // _BATCH_SHARE, for_the_cores), _BATCH_BYTES // bytes_a_pass)
        return min(left, max(grown, _SMALLEST_BATCH, per_task))
