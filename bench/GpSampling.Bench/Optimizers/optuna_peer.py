"""Serves Optuna's GPSampler on one thread: a JSON request on each line of the input, and its answer on the output."""

import importlib.util
import json
import math
import os
import sys
import time
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import optuna
import torch
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution


def distribution(kind, low, high, log):
    if kind == "real":
        return FloatDistribution(low, high, log=log)
    if kind == "integer":
        return IntDistribution(int(low), int(high), log=log)
    return CategoricalDistribution(list(range(int(high) + 1)))


class Peer:
    def version(self):
        # Without greenlet, Optuna climbs from its starts one at a time, which is slower.
        return f"Optuna {optuna.__version__} {'with' if importlib.util.find_spec('greenlet') else 'without'} greenlet"

    def clock(self):
        return time.process_time()

    def start(self, inputs, seed, constrained):
        self.space = {f"x{i:02}": distribution(**each) for i, each in enumerate(inputs)}
        self.constraints = {}
        constraints = (lambda trial: self.constraints[trial.number]) if constrained else None
        self.study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed, constraints_func=constraints))
        return self.clock()

    def ask(self):
        # The sampler sees the trials that are still running, and keeps away from them.
        trial = self.study.ask(self.space)
        return [trial.params[name] for name in self.space]

    def tell(self, number, value, constraints):
        # The sampler ignores a failed trial, and would go there again. It takes infinity for the worst value so far.
        self.constraints[number] = constraints
        return self.study.tell(number, math.inf if value == "NaN" else value).number


torch.set_num_threads(1)
warnings.simplefilter("ignore")
optuna.logging.set_verbosity(optuna.logging.ERROR)
peer = Peer()
for line in sys.stdin:
    request = json.loads(line)
    print(json.dumps(getattr(peer, request.pop("call"))(**request)), flush=True)
